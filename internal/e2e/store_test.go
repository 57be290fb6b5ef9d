package e2e

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
)

// A store is a bucket, and the settings of the frontends that serve it.
type store struct {
	url       string
	env       []string
	directURL string // the same bucket for the test itself, with no environment
	program   string // empty for this checkout's
}

func onFolder(t testing.TB) store {
	dir := t.TempDir()
	return store{url: dir, directURL: dir}
}

func throughMinIOSDK(s testenv.S3) store { return store{url: s.URL(), directURL: s.URL()} }

func throughAWSSDK(s testenv.S3) store {
	return store{url: s.AWSURL(), env: s.Env(), directURL: s.URL()}
}

var sdks = map[string]func(testenv.S3) store{"aws": throughAWSSDK, "minio": throughMinIOSDK}

var backends = map[string]func(testing.TB) store{
	"folder": onFolder,
	"MinIO":  func(t testing.TB) store { return throughMinIOSDK(testenv.MinIO(t)) },
}

// busy makes checkpoints, merges and trimming happen all the time. Its low
// limit gives some checkpoints loose blobs, and others packs.
func (s store) busy() store {
	s.env = append(slices.Clone(s.env), "CXSTORE_TEST_TUNING=checkpoint=200ms,trim=1s", "CXSTORE_LOOSE_LIMIT=10")
	return s
}

func (s store) launch(t testing.TB, args ...string) *testenv.Server {
	t.Helper()
	return testenv.LaunchProgram(t, s.env, s.binary(t), append([]string{"--bucket", s.url}, args...)...)
}

// released returns the same store, for the first release to work on.
func (s store) released(t testing.TB) store {
	t.Helper()
	s.program = testenv.Release(t, testenv.FirstRelease)
	return s
}

func (s store) binary(t testing.TB) string { return cmp.Or(s.program, testenv.Binary(t)) }

// start starts a command on the store's bucket.
func (s store) start(t testing.TB, args ...string) *testenv.Process {
	t.Helper()
	return testenv.Start(t, s.env, s.binary(t), append(args, "--bucket", s.url)...)
}

// run runs such a command, which must succeed, and returns what it prints.
func (s store) run(t testing.TB, args ...string) string {
	t.Helper()
	return outputOf(t, s.start(t, args...), args)
}

// format reads the manifest's first line, and so trusts no program.
func (s store) format(t testing.TB) (version int) {
	t.Helper()
	manifest, _, err := s.bucket(t).Get(t.Context(), "manifest")
	if _, scanErr := fmt.Sscanf(string(manifest), "cxstore manifest %d", &version); scanErr != nil {
		t.Fatal(err, scanErr)
	}
	return version
}

func (s store) wantFormat(t testing.TB, want int) {
	t.Helper()
	if got := s.format(t); got != want {
		t.Errorf("the store has format %d; want %d", got, want)
	}
}

func (s store) serve(t testing.TB, args ...string) *testenv.Server {
	t.Helper()
	return s.launch(t, args...).Ready()
}

func (s store) bucket(t testing.TB) bucket.Bucket {
	t.Helper()
	return must(driver.Open(t.Context(), s.directURL))(t)
}

func (s store) list(t testing.TB, prefix string) []bucket.Object {
	t.Helper()
	return must(buckettest.Collect(t.Context(), s.bucket(t), prefix))(t)
}

// connect returns our own client, which sets keys, repeats and reconnects.
func connect(t testing.TB, addr string) *client.Client {
	t.Helper()
	c := must(client.Dial(t.Context(), addr, client.Options{Tag: "e2e", RetryFor: testenv.Patience}))(t)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func statusOf(t testing.TB, server *testenv.Server) client.Status {
	t.Helper()
	c := connect(t, server.Addr)
	defer c.Close()
	return must(c.Status(t.Context()))(t)
}

// awaitAgreement waits until all servers name one of themselves as the sequencer
// of them all, and returns its index.
func awaitAgreement(t testing.TB, servers ...*testenv.Server) (sequencer int) {
	t.Helper()
	testenv.Eventually(t, "the frontends to agree on a sequencer", func() bool {
		first := statusOf(t, servers[0])
		sequencer = -1
		for i, server := range servers {
			status := statusOf(t, server)
			if status.Sequencer != first.Sequencer || status.Epoch != first.Epoch || len(status.Frontends) != len(servers) {
				return false
			}
			if status.Instance == status.Sequencer {
				sequencer = i
			}
		}
		return sequencer >= 0
	})
	return sequencer
}

// follow starts a frontend that follows sequencer. A newcomer takes over from a
// sequencer that a busy machine has stalled; it then hands back, and starts again.
func (s store) follow(t testing.TB, sequencer *testenv.Server) (follower *testenv.Server) {
	t.Helper()
	testenv.Eventually(t, "a frontend to follow", func() bool {
		if follower != nil {
			follower.Stop()
		}
		follower = s.serve(t)
		return awaitAgreement(t, sequencer, follower) == 0
	})
	return follower
}

// must is used as must(call())(t), and fails the test if the call did.
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
