package s3

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// smallPlan is archivePlan in miniature. It takes 6*10 + 6*20 + 8*40 bytes.
var smallPlan = partPlan{smallest: 10, usual: 40, doubleAfter: 6, usualParts: 20, maxParts: 20, memory: 80}

const smallCapacity = 500

// A slowService takes a second over a part. It is also the upload's source, so
// that it knows how much has been read and not yet stored.
type slowService struct {
	sdk

	mu              sync.Mutex
	source          *bytes.Reader
	held, mostHeld  int
	parts           [20][]byte
	stored, aborted bool
}

func (s *slowService) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, err := s.source.Read(p)
	s.held += n
	s.mostHeld = max(s.mostHeld, s.held)
	return n, err
}

func (s *slowService) startUpload(context.Context, string) (string, error) { return "id", nil }

func (s *slowService) putPart(_ context.Context, _, _ string, number int, data []byte) (string, error) {
	time.Sleep(time.Second)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held -= len(data)
	s.parts[number-1] = data
	return "etag", nil
}

func (s *slowService) finishUpload(context.Context, string, string, []string) error {
	s.stored = true
	return nil
}

func (s *slowService) abortUpload(context.Context, string, string) error {
	s.aborted = true
	return nil
}

func uploadSlowly(t *testing.T, data []byte) (*slowService, error) {
	s := &slowService{source: bytes.NewReader(data)}
	return s, (&upload{bucket: &Bucket{sdk: s}, key: "archive", plan: smallPlan}).run(t.Context(), s)
}

func TestAnUploadStaysWithinItsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for size := 10; size <= smallCapacity; size++ {
			data := buckettest.Noise(size)
			s, err := uploadSlowly(t, data)
			if err != nil || !s.stored || !bytes.Equal(slices.Concat(s.parts[:]...), data) {
				t.Fatalf("%d bytes were not stored whole: %v", size, err)
			}
			if int64(s.mostHeld) > smallPlan.memory {
				t.Fatalf("an upload of %d bytes held %d at once; want at most %d", size, s.mostHeld, smallPlan.memory)
			}
		}
	})
}

func TestAStreamThatIsTooLongLeavesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := uploadSlowly(t, make([]byte, smallCapacity+1))
		if !says(err, "longer than 500 B") || s.stored || !s.aborted {
			t.Errorf("got %v, stored %t, aborted %t; want the limit named and the parts freed", err, s.stored, s.aborted)
		}
	})
}

func TestTheLargestArchiveFitsThePlanAndAUsualOneItsMemory(t *testing.T) {
	p, inMemory := archivePlan, int64(0)
	for index := 0; p.size(index) <= p.memory/2; index++ { // one is read while another is sent
		inMemory += p.size(index)
	}
	if p.capacity() < 5<<40 || inMemory < 900<<30 {
		t.Errorf("the plan takes %d bytes, and %d within its memory", p.capacity(), inMemory)
	}
}
