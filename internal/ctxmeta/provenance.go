package ctxmeta

// The entries of the provenance that the store itself reads.
var (
	ParentContext = Key{1, "parent_context_id"}
	SpawnReason   = Key{2, "spawn_reason"}
	RootContext   = Key{3, "root_context_id"}
	TraceID       = Key{10, "trace_id"}
	OnBehalfOf    = Key{20, "on_behalf_of"}
	ServiceName   = Key{40, "service_name"}
	HostName      = Key{45, "host_name"}
)
