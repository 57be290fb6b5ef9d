package bench

import (
	"fmt"
	"io"
	"math"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
)

const rowFormat = "%-18s %11s %9s %9s %9s %9s %9s %8s\n"

// Heading returns the lines above one address's rows.
func Heading(addr string) string {
	return addr + "\n" + fmt.Sprintf(rowFormat, "WORKLOAD", "RATE", "P50", "P90", "P99", "P99.9", "MAX", "REFUSED")
}

// Row returns the result as a line under Heading.
func (r Result) Row() string {
	name := r.Workload.Name
	if r.Partial {
		name = "  at " + time.Duration(r.Elapsed*float64(time.Second)).Round(time.Millisecond).String()
	}
	return fmt.Sprintf(rowFormat, name, rate(r.Rate), latency(r.P50), latency(r.P90), latency(r.P99), latency(r.P999), latency(r.Max), fmt.Sprint(r.Refused))
}

// Compare prints the results of the same workloads on two addresses, side by side.
func Compare(out io.Writer, first, second []Result) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "WORK\t%s\t%s\tRATIO\n", first[0].Addr, second[0].Addr)
	for i, a := range first {
		b, ratio := second[i], "-"
		if b.Rate > 0 {
			ratio = fmt.Sprintf("%.2f", a.Rate/b.Rate)
		}
		fmt.Fprintf(table, "%v\t%s, p50 %s\t%s, p50 %s\t%s\n", a.Workload, rate(a.Rate), latency(a.P50), rate(b.Rate), latency(b.P50), ratio)
	}
	return table.Flush()
}

func rate(perSecond float64) string {
	if perSecond < 100 {
		return fmt.Sprintf("%.1f/s", perSecond)
	}
	return humanize.Comma(int64(math.Round(perSecond))) + "/s"
}

func latency(d time.Duration) string {
	switch {
	case d == 0:
		return "-"
	case d < time.Millisecond:
		return fmt.Sprintf("%d µs", d.Microseconds())
	case d < time.Second:
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	default:
		return fmt.Sprintf("%.2f s", d.Seconds())
	}
}
