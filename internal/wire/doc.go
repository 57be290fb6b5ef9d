// Package wire encodes and decodes the binary protocol, in both directions.
// docs/protocol.md describes the same bytes for authors of other clients.
//
// Each body is a type with two methods. Encode appends the body to a buffer.
// Decode fills the value from a body: byte slices in the value then point into
// that body, and bytes after the last known field are ignored. Decoding into a
// value that held the same type id before does not allocate.
//
// A Decode that fails returns an [*Error] which is fit to send as the reply.
//
//	type           request      reply
//	HELLO          Hello        Welcome
//	CTX_CREATE     ID           Head
//	CTX_FORK       ID           Head
//	GET_HEAD       ID           Head
//	APPEND_TURN    AppendTurn   Appended
//	GET_LAST       GetLast      Turns
//	GET_BEFORE     GetBefore    Turns
//	GET_RANGE      GetRange     Turns
//	GET_BLOB       Hash         Blob
//	ATTACH_FS      AttachFS     AttachFS
//	PUT_BLOB       PutBlob      BlobStored
//	BATCH_APPEND   Batch        BatchAppended
//	SUBSCRIBE      Subscribe    Resume, then events
//	UNSUBSCRIBE    ID           Raw (empty)
//	STREAM_APPEND  Stream       StreamAck, or Appended for a commit
//	PING           Raw          Raw (the same bytes)
//	STATUS         Raw (empty)  Status
//	COMMIT         Commit       Committed
//	GET_CONTEXT    Target       Description
//	LIST           List         Page
//	GET_AFTER      GetAfter     Turns
//	REDACT         Redact       Redacted
//
// A reply has its request's type and id, or is an ERROR with that id.
package wire
