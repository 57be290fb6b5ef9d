// Package bench puts load on any server of the CXDB protocol, checks its
// answers, and measures it.
//
// The load often shares its cores with the server, so it is lean: a connection
// has one goroutine and two buffers, and allocates nothing for a request.
package bench

import (
	"fmt"
	"slices"
	"strings"
)

// Workload is a kind of load. Each connection works on a context of its own,
// and sends a new request as soon as it has fewer than InFlight unanswered.
type Workload struct {
	Name     string `json:"name"`
	Read     int    `json:"read"` // turns in each GET_LAST; 0 for appends
	Size     int    `json:"size"` // of each payload
	Conns    int    `json:"conns"`
	InFlight int    `json:"in_flight"`
	Keys     bool   `json:"keys"` // appends carry idempotency keys
}

// Standard has the reads first, so that the upkeep after heavy writes does not disturb them.
var Standard = []Workload{
	{Name: "read-1", Read: 10, Size: 10 << 10, Conns: 1, InFlight: 1},
	{Name: "read-64", Read: 64, Size: 10 << 10, Conns: 64, InFlight: 1},
	{Name: "append-1", Size: 10 << 10, Conns: 1, InFlight: 1},
	{Name: "append-64", Size: 10 << 10, Conns: 64, InFlight: 1},
	{Name: "append-pipelined", Size: 10 << 10, Conns: 16, InFlight: 64},
	{Name: "append-small", Size: 256, Conns: 16, InFlight: 256},
}

// Select returns the standard workloads in a list of names with commas, or all of them for "all".
func Select(names string) ([]Workload, error) {
	if names == "all" {
		return slices.Clone(Standard), nil
	}
	var chosen []Workload
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(Standard, func(w Workload) bool { return w.Name == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("there is no workload %q; there are:\n%s", name, Catalogue())
		}
		chosen = append(chosen, Standard[i])
	}
	return chosen, nil
}

// Catalogue describes the standard workloads, one a line.
func Catalogue() string {
	lines := make([]string, len(Standard))
	for i, w := range Standard {
		lines[i] = fmt.Sprintf("  %-17s %v", w.Name, w)
	}
	return strings.Join(lines, "\n")
}

func (w Workload) String() string {
	text := fmt.Sprintf("%d B", w.Size)
	if w.Size%(1<<10) == 0 {
		text = fmt.Sprintf("%d KiB", w.Size>>10)
	}
	if w.Read > 0 {
		text = fmt.Sprintf("GET_LAST %d x %s", w.Read, text)
	} else {
		text = "append " + text
	}
	if text += fmt.Sprintf(", %d connection", w.Conns); w.Conns > 1 {
		text += "s"
	}
	if w.InFlight > 1 {
		text += fmt.Sprintf(", %d in flight each", w.InFlight)
	}
	return text
}

// Limits of a workload.
const (
	minSize  = 128
	maxSize  = 4 << 20
	maxConns = 4096
	// A connection does not read while it writes, so the acknowledgements of a
	// full window must fit in the socket's buffers.
	maxInFlight = 1024
	maxMemory   = 2 << 30
)

// Check refuses a workload that is out of bounds.
func (w Workload) Check() error {
	switch {
	case w.Size < minSize || w.Size > maxSize:
		return fmt.Errorf("the size must be from %d B to %d MiB", minSize, maxSize>>20)
	case w.Conns < 1 || w.Conns > maxConns:
		return fmt.Errorf("the connections must number from 1 to %d", maxConns)
	case w.InFlight < 1 || w.InFlight > maxInFlight:
		return fmt.Errorf("the requests in flight must number from 1 to %d", maxInFlight)
	case int64(w.Conns)*int64(max(w.Read, 1))*int64(w.Size) > maxMemory:
		return fmt.Errorf("%v would need more than %d GiB of memory", w, maxMemory>>30)
	default:
		return nil
	}
}
