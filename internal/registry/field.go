package registry

// A class groups the field types that are encoded and rendered alike.
type class uint8

const (
	generic class = iota // floats, plain maps, and names that we do not know
	text
	boolean
	unsigned
	signed
	binary
	instant
	array
	record
)

func (f Field) class() class {
	switch f.Type {
	case "string":
		return text
	case "bool":
		return boolean
	case "u8", "u16", "u32", "u64", "uint8", "uint16", "uint32", "uint64":
		return unsigned
	case "i8", "i16", "i32", "i64", "int8", "int16", "int32", "int64":
		return signed
	case "bytes", "typed_blob":
		return binary
	case "unix_ms", "time_ms", "timestamp_ms":
		return instant
	case "array":
		return array
	case "ref", "map":
		if f.Ref != "" {
			return record
		}
	}
	return generic
}

// element describes each element of an array field.
func (f Field) element() Field { return Field{Type: f.Items.Type, Ref: f.Items.Ref} }

func (f Field) describe() string {
	if f.Enum != "" {
		return f.Type + " (enum " + f.Enum + ")"
	}
	return f.Type
}
