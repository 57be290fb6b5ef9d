// Package turnlog keeps turns in order, and keeps them safe, in a bucket.
//
// Every frontend opens a [Store], which is a replica of one log. One of them,
// the sequencer, decides each write and uploads batches of them as segments.
// The others follow its stream and forward their writes. The bucket decides who
// the sequencer is.
//
// An append passes through these files, in this order:
//
//	session.go    a frontend checks and compresses it (prepare.go)
//	outbox.go     and holds it until the log answers it
//	sequencer.go  the sequencer admits it
//	decide.go     turns it into records (records.go)
//	commit.go     and uploads its segment (segment.go)
//	replica.go    each replica publishes the segment, and so answers it
//
// Later, checkpoint.go moves it into a table, merge.go keeps tables few, and
// trim.go deletes its segment. A read is a [View] of a replica, made fresh by
// lease.go or follower.go. election.go and term.go change the sequencer.
package turnlog
