package verify

import "github.com/cxstore/cxstore/internal/tools/archive"

// AcceptIncrement implements [archive.IncrementSink]. What an increment names
// may lie in an earlier archive, so references wait for a check of the chain.
func (c *checker) AcceptIncrement() bool {
	c.report.Increment = true
	return true
}

// turnOfIncrement notes only which context a lost payload affects.
func (c *checker) turnOfIncrement(turn archive.Turn) {
	if finding := c.lostBlobs[turn.Payload]; finding != nil {
		affect([]*Finding{finding}, turn.Context)
	}
}
