// Package turnlog keeps turns in order, and keeps them safe, in a bucket.
//
// Every frontend opens a [Store], which is a replica of one log. One of them,
// the sequencer, decides each write and uploads batches of them as segments.
// The others follow its stream and forward their writes. The bucket decides who
// the sequencer is.
//
// This package puts the parts together, and names their types. An append passes
// through these packages under internal, in this order:
//
//	rules      checks and compresses it, on the frontend that received it
//	outbox     holds it until the log answers it
//	cluster    carries it to the sequencer, over a link if that is elsewhere
//	sequencer  has rules decide it, and uploads its records in a segment
//	replica    publishes that segment on every frontend, which answers it
//	upkeep     later moves it into a table, and deletes the segment
//
// A read is a [View] of a replica, which cluster has made fresh.
package turnlog
