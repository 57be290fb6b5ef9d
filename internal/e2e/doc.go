// Package e2e tests the real cxstore binary from outside: over sockets, on real
// MinIO, behind HAProxy, and under signals and bucket faults.
//
// Most tests put a store under load, do something to it, and audit the result:
// every acknowledged turn is there once and in order, no refused turn is there,
// and no read missed a write that was acknowledged before it began.
package e2e
