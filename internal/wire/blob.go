package wire

// Blob answers GET_BLOB.
//
//	| size u32 | data |
type Blob []byte

// Encode appends the body to dst.
func (m Blob) Encode(dst []byte) []byte { return appendSized(dst, []byte(m)) }

// EncodePrefix appends all of the body but the data, for a caller that writes those from where they lie.
func (m Blob) EncodePrefix(dst []byte) []byte { return le.AppendUint32(dst, uint32(len(m))) }

// Decode reads the body.
func (m *Blob) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = d.sized("raw_bytes")
	return d.err
}

// PutBlob is the request of PUT_BLOB.
//
//	| hash [32] | size u32 | data |
type PutBlob struct {
	Hash Hash
	Data []byte
}

// Encode appends the body to dst.
func (m PutBlob) Encode(dst []byte) []byte { return appendSized(m.Hash.Encode(dst), m.Data) }

// Decode reads the body.
func (m *PutBlob) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = PutBlob{d.hash("content_hash"), d.sized("raw_bytes")}
	return d.err
}

// BlobStored answers PUT_BLOB.
//
//	| hash [32] | new u8 |
type BlobStored struct {
	Hash Hash
	New  bool
}

// Encode appends the body to dst.
func (m BlobStored) Encode(dst []byte) []byte {
	return append(m.Hash.Encode(dst), bit(m.New, uint8(1)))
}

// Decode reads the body.
func (m *BlobStored) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = BlobStored{d.hash("content_hash"), d.u8("was_new") != 0}
	return d.err
}

// AttachFS is both the request and the reply of ATTACH_FS.
//
//	| turn u64 | root [32] |
type AttachFS struct {
	Turn uint64
	Root Hash
}

// Encode appends the body to dst.
func (m AttachFS) Encode(dst []byte) []byte { return m.Root.Encode(le.AppendUint64(dst, m.Turn)) }

// Decode reads the body.
func (m *AttachFS) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = AttachFS{d.u64("turn_id"), d.hash("fs_root_hash")}
	return d.err
}
