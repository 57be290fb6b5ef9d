package ctxmeta

import "github.com/cxstore/cxstore/internal/msgpack"

// The entries of the provenance that the store itself reads.
var (
	ParentContext = msgpack.Key{Tag: 1, Name: "parent_context_id"}
	SpawnReason   = msgpack.Key{Tag: 2, Name: "spawn_reason"}
	RootContext   = msgpack.Key{Tag: 3, Name: "root_context_id"}
	TraceID       = msgpack.Key{Tag: 10, Name: "trace_id"}
	OnBehalfOf    = msgpack.Key{Tag: 20, Name: "on_behalf_of"}
	ServiceName   = msgpack.Key{Tag: 40, Name: "service_name"}
	HostName      = msgpack.Key{Tag: 45, Name: "host_name"}
	ClientAddress = msgpack.Key{Tag: 50, Name: "client_address"}
	Environment   = msgpack.Key{Tag: 60, Name: "env_vars"}
)

// ProvenanceKeys lists every entry that a provenance can have.
var ProvenanceKeys = [...]msgpack.Key{
	ParentContext,
	SpawnReason,
	RootContext,
	TraceID,
	{Tag: 11, Name: "span_id"},
	{Tag: 12, Name: "correlation_id"},
	OnBehalfOf,
	{Tag: 21, Name: "on_behalf_of_source"},
	{Tag: 22, Name: "on_behalf_of_email"},
	{Tag: 30, Name: "writer_method"},
	{Tag: 31, Name: "writer_subject"},
	{Tag: 32, Name: "writer_issuer"},
	ServiceName,
	{Tag: 41, Name: "service_version"},
	{Tag: 42, Name: "service_instance_id"},
	{Tag: 43, Name: "process_pid"},
	{Tag: 44, Name: "process_owner"},
	HostName,
	{Tag: 46, Name: "host_arch"},
	ClientAddress,
	{Tag: 51, Name: "client_port"},
	Environment,
	{Tag: 70, Name: "sdk_name"},
	{Tag: 71, Name: "sdk_version"},
	{Tag: 80, Name: "captured_at"},
}

// Parent returns the parent context that the provenance names, or 0.
func Parent(metadata []byte) uint64 {
	id, _ := msgpack.Record(metadata).Open(Provenance).Uint(ParentContext)
	return id
}

// Root returns the root context that the provenance names, or 0. An import
// renumbers contexts but cannot rewrite payloads, so the root is moved by as
// much as parent, the store's own record, differs from the written one.
func Root(metadata []byte, parent uint64) uint64 {
	provenance := msgpack.Record(metadata).Open(Provenance)
	root, _ := provenance.Uint(RootContext)
	if written, _ := provenance.Uint(ParentContext); root != 0 && written != 0 && parent != 0 {
		root += parent - written
	}
	return root
}
