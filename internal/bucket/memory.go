package bucket

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// Memory is a Bucket for tests. Its zero value is empty and ready.
type Memory struct {
	mu      sync.Mutex
	objects map[string]memoryObject
	writes  int
}

type memoryObject struct {
	data    []byte
	version Version
}

// Get implements [Bucket].
func (m *Memory) Get(ctx context.Context, key string) ([]byte, Version, error) {
	object, err := m.find(ctx, key)
	return slices.Clone(object.data), object.version, err
}

// GetRange implements [Bucket].
func (m *Memory) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	object, err := m.find(ctx, key)
	size := int64(len(object.data))
	return slices.Clone(object.data[min(offset, size):min(offset+length, size)]), err
}

// Create implements [Bucket].
func (m *Memory) Create(ctx context.Context, key string, data []byte) (Version, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, taken := m.objects[key]; taken {
		return "", fmt.Errorf("create %s: %w", key, ErrExists)
	}
	return m.put(ctx, key, data)
}

// Swap implements [Bucket].
func (m *Memory) Swap(ctx context.Context, key string, data []byte, old Version) (Version, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if object, ok := m.objects[key]; !ok || object.version != old {
		return "", fmt.Errorf("swap %s: %w", key, ErrChanged)
	}
	return m.put(ctx, key, data)
}

// List implements [Bucket].
func (m *Memory) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		if err := ctx.Err(); err != nil {
			yield(Object{}, err)
			return
		}
		for _, object := range m.matching(prefix, after) {
			if !yield(object, nil) {
				return
			}
		}
	}
}

// Delete implements [Bucket].
func (m *Memory) Delete(ctx context.Context, key string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.objects, key)
	return nil
}

func (m *Memory) find(ctx context.Context, key string) (memoryObject, error) {
	if err := ctx.Err(); err != nil {
		return memoryObject{}, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	object, ok := m.objects[key]
	if !ok {
		return object, fmt.Errorf("get %s: %w", key, ErrNotFound)
	}
	return object, nil
}

func (m *Memory) put(ctx context.Context, key string, data []byte) (Version, error) {
	if err := ctx.Err(); err != nil {
		return "", err
	}
	if m.objects == nil {
		m.objects = make(map[string]memoryObject)
	}
	m.writes++
	version := Version(strconv.Itoa(m.writes))
	m.objects[key] = memoryObject{slices.Clone(data), version}
	return version, nil
}

// matching sorts its result, so that a seeded test sees the same order each time.
func (m *Memory) matching(prefix, after string) []Object {
	m.mu.Lock()
	defer m.mu.Unlock()
	var objects []Object
	for key, object := range m.objects {
		if strings.HasPrefix(key, prefix) && key > after {
			objects = append(objects, Object{key, int64(len(object.data))})
		}
	}
	slices.SortFunc(objects, func(a, b Object) int { return strings.Compare(a.Key, b.Key) })
	return objects
}
