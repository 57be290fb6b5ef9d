package transcript

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/client"
)

func (p *Printer) deleted(out *bytes.Buffer, deleted client.Deleted) {
	p.closeStream(out)
	fate := "deleted"
	if deleted.Expired {
		fate = "expired"
	}
	for _, id := range deleted.Contexts {
		fmt.Fprintf(out, "context %d  %s\n", id, fate)
	}
	out.WriteByte('\n')
}

func (p *Printer) discarded(out *bytes.Buffer, discarded client.Discarded) {
	p.closeStream(out)
	fmt.Fprintf(out, "context %d  discarded what it took back, up to turn %d\n\n", discarded.Context, discarded.From)
}

func (p *Printer) redacted(out *bytes.Buffer, redacted client.Redacted) {
	p.closeStream(out)
	if fmt.Fprintf(out, "turn %d  redacted", redacted.Turn); redacted.Everywhere {
		out.WriteString(" everywhere")
	}
	out.WriteString("\n\n")
}

// deletionJSON adds to the keys of one kind of deletion those that all have.
func deletionJSON(d client.Deletion, shown map[string]any) map[string]any {
	shown["deletion_id"], shown["time"] = d.ID, d.Time.UTC()
	return shown
}

// TTL returns a time to live in a form that --ttl takes, such as 1h30m.
func TTL(ttl time.Duration) string {
	text := ttl.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
