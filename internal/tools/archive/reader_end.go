package archive

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// maxPadding is far above the zeros with which any tar fills its last record.
const maxPadding = 1 << 20

// readEnd checks all that was read against the last two entries.
func (r *reader) readEnd() error {
	r.ledger.addSum(r.name, r.content)
	if err := r.checkTotals(); err != nil {
		return err
	}
	if err := r.next(); err != nil {
		return err
	}
	if r.name != sumsName {
		return r.damage("it stands where %s should be", sumsName)
	}
	r.label.Link.Sums = digest(r.content)
	if err := r.checkSums(); err != nil {
		return err
	}
	// Reading to the end makes the decoder check the stream's own checksum.
	rest, err := io.ReadAll(io.LimitReader(r.stream, maxPadding))
	if err != nil {
		return r.broken("after", err)
	}
	if len(rest) == maxPadding || len(bytes.Trim(rest, "\x00")) > 0 {
		return r.broken("after", errors.New("something follows its last entry"))
	}
	return nil
}

func (r *reader) checkTotals() error {
	var stated totalsEntry
	if err := json.Unmarshal(r.content, &stated); err != nil {
		return r.damage("%w", err)
	}
	var cause error
	switch found := r.ledger.totalsEntry(); {
	case stated.Totals != found.Totals:
		cause = fmt.Errorf("it holds %s, but %s says %s", found.Totals, totalsName, stated.Totals)
	case stated.BlobNames != found.BlobNames:
		cause = fmt.Errorf("its blobs are not those that %s describes", totalsName)
	default:
		return nil
	}
	return r.sink.Damaged(&Damage{Object: "the archive", Cause: cause})
}

func (r *reader) checkSums() error {
	if bytes.Equal(r.content, r.ledger.sums) {
		return nil
	}
	stated := make(map[string]bool)
	for line := range strings.Lines(string(r.content)) {
		stated[line] = true
	}
	explained := false
	for line := range strings.Lines(string(r.ledger.sums)) {
		if stated[line] {
			continue
		}
		explained = true
		damage := &Damage{Object: strings.Fields(line)[1], Cause: fmt.Errorf("it does not match %s", sumsName)}
		if err := r.sink.Damaged(damage); err != nil {
			return err
		}
	}
	if explained {
		return nil
	}
	return r.sink.Damaged(r.damage("it lists entries that the archive does not hold"))
}
