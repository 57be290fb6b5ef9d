package turnlog

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// The manifest is the only object that changes. It is text, so that anyone can
// see the state of a store: a line with the version and the CRC-32C of the
// rest, and then JSON.
const (
	manifestKey    = "manifest"
	manifestHeader = "cxstore manifest %d %08x"
)

var manifestFormat = codec.Format{Name: "manifest", Version: 1}

// An instanceID names one run of a frontend. It is random.
type instanceID uint64

func (id instanceID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

func (id instanceID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

func (id *instanceID) UnmarshalText(text []byte) error {
	_, err := fmt.Sscanf(string(text), "%x", (*uint64)(id))
	return err
}

// A manifest is never changed once it is shared: next makes its successor.
type manifest struct {
	// Counter rises with each swap, so that no content comes twice.
	Counter uint64 `json:"counter"`

	Epoch     uint64     `json:"epoch"`
	Sequencer instanceID `json:"sequencer"`
	Addr      string     `json:"addr"`
	// Released says that the sequencer has given up its lease for good.
	Released bool `json:"released"`

	// Tables, newest first, hold the log through Covered.Slot. The next slot is
	// in Covered.Epoch or later.
	Tables       []table.Info `json:"tables"`
	Covered      address      `json:"covered"`
	Checkpointed time.Time    `json:"checkpointed,omitzero"`
	// Counts and Time are those of the covered segment.
	Counts Counts `json:"counts"`
	Time   int64  `json:"time"`
	// Duplicates is the part of Counts that checkpoints found to be stored already.
	Duplicates Counts `json:"duplicates"`

	// Retired waits to be deleted. Segments through slot Trimmed may be gone.
	Retired []retirement `json:"retired"`
	Trimmed uint64       `json:"trimmed"`

	version bucket.Version // of the object that it was read from or written to
}

// A retirement is what may be deleted once it is due.
type retirement struct {
	Due     time.Time  `json:"due"`
	Through uint64     `json:"through"` // segments up to this slot
	Tables  []table.ID `json:"tables,omitempty"`
}

// blankManifest stands for a bucket in which no store has been made.
func blankManifest() *manifest { return &manifest{Released: true, Covered: address{Epoch: 1}} }

func (m *manifest) next() *manifest {
	next := *m
	next.Counter++
	next.Tables, next.Retired = slices.Clone(m.Tables), slices.Clone(m.Retired)
	return &next
}

func (m *manifest) names(epoch uint64, sequencer instanceID) bool {
	return m.Epoch == epoch && m.Sequencer == sequencer
}

func (m *manifest) encode() []byte {
	body, err := json.Marshal(m)
	if err != nil {
		panic(err) // it holds only numbers, strings and recent times
	}
	body = append(body, '\n')
	return append(fmt.Appendf(nil, manifestHeader+"\n", manifestFormat.Version, codec.Checksum(body)), body...)
}

func decodeManifest(data []byte) (*manifest, error) {
	header, body, _ := bytes.Cut(data, []byte("\n"))
	var version int
	var checksum uint32
	if _, err := fmt.Sscanf(string(header), manifestHeader, &version, &checksum); err != nil {
		return nil, errors.New("not a manifest")
	}
	if version != int(manifestFormat.Version) {
		return nil, manifestFormat.Unknown(version)
	}
	if string(header) != fmt.Sprintf(manifestHeader, version, codec.Checksum(body)) {
		return nil, codec.ErrChecksum
	}
	m := new(manifest)
	return m, json.Unmarshal(body, m)
}

// readManifest fails with ErrNoStore if there is none and never was.
func readManifest(ctx context.Context, b bucket.Bucket) (*manifest, error) {
	data, version, err := b.Get(ctx, manifestKey)
	if errors.Is(err, bucket.ErrNotFound) {
		if err := checkUnused(ctx, b); err != nil {
			return nil, err
		}
		// Another frontend may have made the store since the first read.
		if data, version, err = b.Get(ctx, manifestKey); errors.Is(err, bucket.ErrNotFound) {
			return nil, &bucket.Damage{Key: manifestKey, Cause: errors.New("it is missing, though the bucket holds a store: restore its last version")}
		}
	}
	if err != nil {
		return nil, err
	}
	m, err := decodeManifest(data)
	if err != nil {
		return nil, &bucket.Damage{Key: manifestKey, Cause: err}
	}
	m.version = version
	return m, nil
}

// checkUnused returns ErrNoStore unless the bucket has a store's objects.
// Starting afresh among those would mix two histories.
func checkUnused(ctx context.Context, b bucket.Bucket) error {
	for _, prefix := range []string{logPrefix, table.Prefix} {
		for _, err := range b.List(ctx, prefix) {
			return err
		}
	}
	return ErrNoStore
}

// errDeposed means that another frontend has claimed the log.
var errDeposed = errors.New("another frontend has taken over")

// swapManifest replaces old with next. It keeps trying until it knows the
// outcome, because an attempt that reports failure may have landed.
func swapManifest(ctx context.Context, b bucket.Bucket, old, next *manifest) error {
	data := next.encode()
	for {
		var err error
		if old.Counter == 0 {
			next.version, err = b.Create(ctx, manifestKey, data)
		} else {
			next.version, err = b.Swap(ctx, manifestKey, data, old.version)
		}
		if err == nil {
			return nil
		}
		found, version, readErr := b.Get(ctx, manifestKey)
		switch {
		case readErr == nil && bytes.Equal(found, data):
			next.version = version
			return nil
		case readErr == nil && version != old.version:
			return errDeposed
		case !sleep(ctx, retryPause):
			return fmt.Errorf("swap the manifest: %w", errors.Join(err, context.Cause(ctx)))
		}
	}
}
