// Package format defines what a store keeps in its bucket: the keys and values
// of records, the segments of the log, and the manifest. It makes no request.
// docs/formats.md has the same bytes in prose.
package format
