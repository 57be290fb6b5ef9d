package rules

import (
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A fork starts with copies of its base's metadata and attributes. Its inheritance
// has what it would be without them, for when that context is erased.

// inherit copies from a context that is not deleted, since a tombstone has nothing.
func (t *txn) inherit(origin *format.OriginRecord) {
	var from format.OriginRecord
	t.find(format.OriginKey(origin.BaseContext), from.Code)
	origin.Metadata, origin.Attributes, origin.Inherited = from.Metadata, from.Attributes, from.Metadata != nil
	if t.versioned && len(from.Metadata)+len(from.Attributes) > 0 {
		origin.Inheritance = &model.Inheritance{Indirect: from.HasCopies()}
	}
}

// editMetadata changes a context's metadata, and the part that is its own.
func editMetadata(origin *format.OriginRecord, edit func(metadata []byte) []byte) {
	origin.Metadata, origin.Inherited = edit(origin.Metadata), false
	if origin.Inheritance != nil {
		origin.Inheritance = clone(origin.Inheritance)
		origin.Inheritance.OwnMetadata = edit(origin.Inheritance.OwnMetadata)
	}
}

// editAttributes is like editMetadata.
func editAttributes(origin *format.OriginRecord, patch []byte) (err error) {
	if origin.Attributes, err = patchAttributes(origin.Attributes, patch); err == nil && origin.Inheritance != nil {
		origin.Inheritance = clone(origin.Inheritance)
		origin.Inheritance.OwnAttributes, err = patchAttributes(origin.Inheritance.OwnAttributes, patch)
	}
	return err
}
