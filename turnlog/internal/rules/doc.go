// Package rules says what each write does, in two steps.
//
// A [Preparer] does the work that needs no order, on the frontend that received
// the write: it checks limits, compresses, and uploads large blobs. That gives an
// [Operation], which can travel to the sequencer.
//
// There a [Decider] turns it into records, as a plain function of a [Situation].
package rules
