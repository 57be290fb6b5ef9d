package codec

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrNewer means that a later cxstore wrote something that this one must not
// guess at. That is no damage, and trying again does not help.
var ErrNewer = errors.New("the store is newer than this cxstore")

// Newer returns an ErrNewer that names what is unknown.
func Newer(format string, args ...any) error {
	return fmt.Errorf("%w, which does not know %s: install a later cxstore", ErrNewer, fmt.Sprintf(format, args...))
}

// A Format names a kind of stored structure, which starts with Magic and then
// Version as one byte.
type Format struct {
	Name    string
	Magic   string
	Version byte
}

// HeaderLen is the number of bytes that AppendHeader adds.
func (f Format) HeaderLen() int { return len(f.Magic) + 1 }

// AppendHeader appends the magic and version.
func (f Format) AppendHeader(data []byte) []byte {
	return append(append(data, f.Magic...), f.Version)
}

// CheckVersion fails if data has the magic and another version. It cannot tell
// that from a flipped bit, so its error is no ErrNewer.
func (f Format) CheckVersion(data []byte) error {
	if version, ok := f.version(data); ok && version != f.Version {
		return fmt.Errorf("%s format version %d is unknown to this cxstore, which reads version %d: upgrade it", f.Name, version, f.Version)
	}
	return nil
}

// Body checks data's header and returns what follows it.
func (f Format) Body(data []byte) ([]byte, error) {
	if _, ok := f.version(data); !ok {
		return nil, fmt.Errorf("not a %s", f.Name)
	}
	if err := f.CheckVersion(data); err != nil {
		return nil, err
	}
	return data[f.HeaderLen():], nil
}

// VerifiedBody is Body for data that ends in the checksum of all the rest, which
// shows whether another version was written on purpose.
func (f Format) VerifiedBody(data []byte) ([]byte, error) {
	verified, err := Verify(data)
	if err != nil {
		if versionErr := f.CheckVersion(data); versionErr != nil {
			return nil, fmt.Errorf("%w; %w", err, versionErr)
		}
		return nil, err
	}
	if version, ok := f.version(verified); ok && version != f.Version {
		return nil, Newer("%s format version %d", f.Name, version)
	}
	return f.Body(verified)
}

func (f Format) version(data []byte) (version byte, ok bool) {
	rest, ok := bytes.CutPrefix(data, []byte(f.Magic))
	if !ok || len(rest) == 0 {
		return 0, false
	}
	return rest[0], true
}
