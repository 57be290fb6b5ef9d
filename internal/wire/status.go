package wire

import (
	"encoding/json"
	"time"
)

// Status answers STATUS. It is JSON, so that it can grow.
//
//	| json_len u32 | json |
type Status struct {
	Version        string     `json:"version"`   // of the frontend that answers
	Instance       string     `json:"instance"`  // the frontend that answers
	Sequencer      string     `json:"sequencer"` // the instance that orders the log
	Epoch          uint64     `json:"epoch"`
	Position       uint64     `json:"position"` // of the log's end
	Covered        uint64     `json:"covered"`  // the position of the last checkpoint
	LastCheckpoint time.Time  `json:"last_checkpoint,omitzero"`
	Tables         int        `json:"tables"`
	Frontends      []Frontend `json:"frontends"`
	Format         int        `json:"format,omitzero"`    // of the store
	Unindexed      uint64     `json:"unindexed,omitzero"` // about how many contexts a search reads one by one
	Erasure        Erasure    `json:"erasure,omitzero"`
}

// Erasure says which deletions' bytes may still be in the bucket.
type Erasure struct {
	Deletions uint64    `json:"deletions"`
	Since     time.Time `json:"since,omitzero"` // no later than the first of them
	Due       time.Time `json:"due,omitzero"`   // of the first of them
	Running   bool      `json:"running"`
	Problem   string    `json:"problem,omitempty"` // why the last erasure failed
}

// Frontend is one frontend in a Status.
type Frontend struct {
	Instance string `json:"instance"`
	Addr     string `json:"addr"` // of its peer port
	Role     string `json:"role"`
	Lag      uint64 `json:"lag"` // in segments
	Clients  int    `json:"clients"`
	Format   int    `json:"format,omitzero"` // the latest that it knows
}

// Encode appends the body to dst.
func (m Status) Encode(dst []byte) []byte {
	text, err := json.Marshal(m)
	if err != nil { // only a time beyond the year 9999 can cause this
		m.LastCheckpoint, m.Erasure.Since, m.Erasure.Due = time.Time{}, time.Time{}, time.Time{}
		return m.Encode(dst)
	}
	return appendSized(dst, text)
}

// Decode reads the body.
func (m *Status) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Status{}
	if err := json.Unmarshal(d.sized("json"), m); err != nil {
		d.fail(400, "the status is not valid: %v", err)
	}
	return d.err
}
