package wire

import (
	"bytes"
	"encoding/json"
)

// Version is the version of the protocol.
const Version = 1

// Hello opens a session. It has two layouts: the one that nearly all clients send,
//
//	| version u16 | tag_len u16 | tag | metadata_len u32 | metadata |
//
// and the one in CXDB's document.
//
//	| version u32 | tag_len u32 | tag |
//
// An empty body counts as the first, with version 1. Decode checks neither the
// version nor the length of the tag, which may still end in a token.
type Hello struct {
	Documented bool // the second layout
	Version    uint32
	Tag        string
	Metadata   []byte // a JSON object, or empty
}

// Encode appends the body to dst.
func (m Hello) Encode(dst []byte) []byte {
	if m.Documented {
		return appendSized(le.AppendUint32(dst, m.Version), m.Tag)
	}
	dst = le.AppendUint16(dst, uint16(m.Version))
	dst = append(le.AppendUint16(dst, uint16(len(m.Tag))), m.Tag...)
	return appendSized(dst, m.Metadata)
}

// Decode reads the body.
func (m *Hello) Decode(body []byte) error {
	*m = Hello{Version: Version}
	if len(body) == 0 {
		return nil
	}
	d := decoder{rest: body}
	m.Version = uint32(d.u16("version"))
	m.Tag = string(d.take(uint32(d.u16("tag")), "tag"))
	m.Metadata = d.sized("metadata")
	// The documented layout reads as the usual one with no tag, and its tag as the metadata.
	if m.Tag == "" && len(m.Metadata) > 0 && !isJSONObject(m.Metadata) {
		m.Documented, m.Tag, m.Metadata = true, string(m.Metadata), nil
	}
	return d.err
}

func isJSONObject(text []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) && json.Valid(text)
}

// Welcome answers a Hello in its own layout: the usual one,
//
//	| session u64 | version u16 |
//
// or the documented one.
//
//	| version u32 | session u64 | server_len u32 | server |
type Welcome struct {
	Documented bool // set it before Decode, too
	Version    uint32
	Session    uint64
	Server     string // only in the documented layout
}

// Encode appends the body to dst.
func (m Welcome) Encode(dst []byte) []byte {
	if m.Documented {
		return appendSized(le.AppendUint64(le.AppendUint32(dst, m.Version), m.Session), m.Server)
	}
	return le.AppendUint16(le.AppendUint64(dst, m.Session), uint16(m.Version))
}

// Decode reads the body, in the layout that m.Documented names.
func (m *Welcome) Decode(body []byte) error {
	d := decoder{rest: body}
	if m.Documented {
		*m = Welcome{Documented: true, Version: d.u32("version"), Session: d.u64("session_id"), Server: string(d.sized("server_tag"))}
	} else {
		*m = Welcome{Session: d.u64("session_id"), Version: uint32(d.u16("version"))}
	}
	return d.err
}
