package wire

import "time"

// A Target names a context by its id or by its name. It is the request of GET_CONTEXT.
//
//	| context u64 | name_len u32 | name |
type Target struct {
	Context uint64
	Name    string
}

// Encode appends the body to dst.
func (m Target) Encode(dst []byte) []byte {
	return appendSized(le.AppendUint64(dst, m.Context), m.Name)
}

// Decode reads the body.
func (m *Target) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = d.target()
	return d.err
}

func (d *decoder) target() Target {
	target := Target{d.u64("context_id"), d.text("name")}
	if target.Context != 0 && target.Name != "" {
		d.fail(422, "give a context's id or its name, not both")
	}
	return target
}

// Description answers GET_CONTEXT, and is the body of EVENT_CHANGED. It starts
// with its length, so that it can grow even within a list.
//
//	| len u32 | Head | version u64 | base u64 | created_ms u64 | active_ms u64 | unlisted u8 |
//	| name bytes | tag bytes | title bytes | count u32 | count × label bytes | attributes bytes | ttl_ns u64 |
type Description struct {
	Head
	Version                   uint64
	Base                      uint64 // the turn that it was forked from, or 0
	CreatedMilli, ActiveMilli int64
	Unlisted                  bool
	Name, Tag, Title          string
	Labels                    []string
	Attributes                []byte        // a JSON object, or nil
	TTL                       time.Duration // 0 for none
}

// maxDescribedLabels is above MaxLabels, since a first turn's 64 KiB of metadata can bring more.
const maxDescribedLabels = 64 << 10

// Encode appends the body to dst.
func (m Description) Encode(dst []byte) []byte {
	start := len(dst)
	dst = m.Head.Encode(AppendCount(dst, 0))
	dst = le.AppendUint64(le.AppendUint64(dst, m.Version), m.Base)
	dst = le.AppendUint64(le.AppendUint64(dst, uint64(m.CreatedMilli)), uint64(m.ActiveMilli))
	dst = appendSized(appendSized(appendSized(appendBool(dst, m.Unlisted), m.Name), m.Tag), m.Title)
	dst = appendDuration(appendSized(appendTexts(dst, m.Labels), m.Attributes), m.TTL)
	le.PutUint32(dst[start:], uint32(len(dst)-start-CountLen))
	return dst
}

// Decode reads the body.
func (m *Description) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = d.description()
	return d.err
}

func (d *decoder) description() Description {
	fields := d.sized("description")
	within := decoder{rest: fields, err: d.err}
	defer func() { d.err = within.err }()
	return Description{
		Head: within.head(), Version: within.u64("version"), Base: within.u64("base_turn_id"),
		CreatedMilli: int64(within.u64("created_ms")), ActiveMilli: int64(within.u64("active_ms")), Unlisted: within.bool("unlisted"),
		Name: within.text("name"), Tag: within.text("tag"), Title: within.text("title"),
		Labels: within.texts("labels", maxDescribedLabels), Attributes: within.sized("attributes"), TTL: within.duration("ttl_ns"),
	}
}
