//go:build unix

package deploytest

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
)

// A task is what the Terraform module gives a container, and lets it do.
type task struct {
	Command        []string          `json:"command"`
	Environment    map[string]string `json:"environment"`
	TokenVariable  string            `json:"token_variable"`
	MayReplace     []string          `json:"may_replace"`
	MayDelete      []string          `json:"may_delete"`
	MayErase       []string          `json:"may_erase"`
	OverdueMessage string            `json:"overdue_message"`
	ArchivePrefix  string            `json:"archive_prefix"`
	MarkPrefix     string            `json:"mark_prefix"`
}

// renderTask fills in one of the module's templates, as Terraform does.
func renderTask(t *testing.T, name string, values map[string]string) task {
	t.Helper()
	text := os.Expand(source(t, "terraform/module/"+name+".json.tftpl"), func(name string) string {
		if values[name] == "" {
			t.Fatalf("this test has no value for ${%s}", name)
		}
		return values[name]
	})
	var rendered task
	check(t, json.Unmarshal([]byte(text), &rendered))
	return rendered
}

var readToken, writeToken, deleteToken = rand.Text(), rand.Text(), rand.Text()

// A frontend runs the module's frontend task, held to the module's IAM policy.
type frontend struct {
	*testenv.Process
	ports
	task task
	gate *gate
}

// A setup is how a frontend's deployment differs from the module's defaults.
type setup struct {
	outage      bool
	eraseWithin string // which also sets delete_token and allow_erasure
}

func launchFrontend(t *testing.T, s3 testenv.S3, with setup) frontend {
	t.Helper()
	at := freePorts(t)
	task := renderTask(t, "frontend", map[string]string{
		"region": "us-east-1", "store": s3.Bucket, "cache_mib": "768",
		"protocol_port": at.protocol, "http_port": at.http, "peer_port": at.peer,
		"retention": "0", "erase_within": cmp.Or(with.eraseWithin, "24h"), "append_only": "false",
	})
	wantKnownVariables(t, task.Environment)
	task.Environment[task.TokenVariable] = "read " + readToken + "\nwrite " + writeToken
	if with.eraseWithin != "" {
		task.Environment[task.TokenVariable] += "\ndelete " + deleteToken
		task.MayDelete = append(task.MayDelete, task.MayErase...)
	}
	confine(t, task.Environment)

	g := newGate(t, s3, func(r *http.Request, bucket, key string) bool {
		allowed := readsStore(r, key)
		switch r.Method {
		case http.MethodPut:
			allowed = r.Header.Get("If-None-Match") != "" || r.Header.Get("If-Match") != "" && matchesAny(key, task.MayReplace...)
		case http.MethodDelete:
			allowed = matchesAny(key, task.MayDelete...)
		}
		return allowed && bucket == s3.Bucket
	})
	g.outage.Store(with.outage)
	env := append(environ(task.Environment), "AWS_ENDPOINT_URL="+g.URL, "CXSTORE_TEST_TUNING=checkpoint=100ms,trim=200ms,grace=100ms")
	return frontend{testenv.Start(t, env, testenv.Binary(t), task.Command...), at, task, g}
}

func startFrontend(t *testing.T, s3 testenv.S3) frontend {
	t.Helper()
	f := launchFrontend(t, s3, setup{})
	awaitReady(f.Process, f.http)
	return f
}

func TestFrontendTaskServesWithinItsRole(t *testing.T) {
	t.Parallel()
	s3 := testenv.MinIO(t)
	first, second := startFrontend(t, s3), startFrontend(t, s3)
	front := balance(t, first.ports, second.ports)

	writer := dial(t, front.protocol, writeToken)
	large := string(buckettest.Noise(1 << 20)) // It gets an object of its own at once.
	id := write(t, writer, large)
	testenv.Eventually(t, "segments and merged tables to be deleted", func() bool {
		write(t, writer, rand.Text())
		deleted := func(pattern string) bool { return first.gate.sawDelete(pattern) || second.gate.sawDelete(pattern) }
		return deleted("log/*") && deleted("tables/*")
	})

	first.Stop()
	reader := dial(t, front.protocol, readToken)
	wantPayload(t, reader, id, large)
	_, err := reader.Create(t.Context())
	if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.Status != http.StatusForbidden {
		t.Errorf("a write with the read token: %v, want 403", err)
	}
	second.Stop()
}

func TestFrontendTaskErasesWithinItsRoleAndRaisesTheAlarmWhenItCannot(t *testing.T) {
	t.Parallel()
	s3 := testenv.MinIO(t)
	f := launchFrontend(t, s3, setup{eraseWithin: "2s"})
	awaitReady(f.Process, f.http)
	front := balance(t, f.ports, f.ports)
	writer, large := dial(t, front.protocol, writeToken), buckettest.Noise(1<<20)
	kept, deleted := write(t, writer, "kept"), write(t, writer, string(large))

	f.gate.deniesErasure.Store(true)
	path := fmt.Sprint("/v1/contexts/", deleted)
	for _, try := range []struct {
		token string
		want  int
	}{{writeToken, http.StatusForbidden}, {deleteToken, http.StatusNoContent}} {
		if got := statusFor(t, try.token, http.MethodDelete, f.http, path); got != try.want {
			t.Fatalf("a delete got %d, want %d", got, try.want)
		}
	}
	f.Await("the line that the alarm counts", func() bool { return strings.Contains(f.Logs(), `"msg":"`+f.task.OverdueMessage+`"`) })

	f.gate.deniesErasure.Store(false)
	f.Await("the blob to be erased", func() bool { return f.gate.sawDelete("blobs/" + cas.Sum(large).String()[:2] + "/*") })
	wantPayload(t, writer, kept, "kept")
}

func statusFor(t *testing.T, token, method, port, path string) int {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+loopback(port)+path, nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	check(t, response.Body.Close())
	return response.StatusCode
}

// A scraper comes straight to a task, so it sends no PROXY header.
func TestFrontendTaskIsScrapedWithTheReadToken(t *testing.T) {
	t.Parallel()
	f := startFrontend(t, testenv.MinIO(t))
	for token, want := range map[string]int{readToken: http.StatusOK, "wrong": http.StatusUnauthorized} {
		if got := statusFor(t, token, http.MethodGet, f.http, "/metrics"); got != want {
			t.Errorf("a scrape with the token %q got %d, want %d", token, got, want)
		}
	}
}

// logsTrouble applies the metric filter behind the module's "trouble" alarm.
func (f frontend) logsTrouble() bool {
	for line := range strings.Lines(f.Logs()) {
		var entry struct{ Level, Error, Client string }
		if json.Unmarshal([]byte(line), &entry) != nil {
			continue
		}
		if entry.Level == "ERROR" || entry.Level == "WARN" && entry.Error != "" && entry.Client == "" {
			return true
		}
	}
	return false
}

func TestBucketOutageRaisesTheAlarmAndKillsNoTask(t *testing.T) {
	t.Parallel()
	f := startFrontend(t, testenv.MinIO(t))
	front := balance(t, f.ports, f.ports)
	id := write(t, dial(t, front.protocol, writeToken), "before")
	if got := status(front.http, "/v1/contexts"); got != http.StatusUnauthorized || f.logsTrouble() {
		t.Errorf("a request without a token got %d; want 401, and nothing that the alarm counts", got)
	}

	impatient, err := client.Dial(t.Context(), loopback(front.protocol), client.Options{Token: writeToken, RetryFor: -1})
	check(t, err)
	defer impatient.Close()
	f.gate.outage.Store(true)
	if _, err := impatient.Create(t.Context()); err == nil {
		t.Fatal("a write succeeded without the bucket")
	}
	f.Await("a log line that the alarm counts", f.logsTrouble)
	if got := status(f.http, "/healthz"); got != http.StatusOK {
		t.Errorf("/healthz is %d in an outage, so ECS would replace every task", got)
	}

	f.gate.outage.Store(false)
	wantPayload(t, dial(t, front.protocol, readToken), id, "before")
}

// A deployment rolls back only if its broken tasks do not stay up.
func TestTaskThatCannotReachTheBucketExits(t *testing.T) {
	t.Parallel()
	f := launchFrontend(t, testenv.MinIO(t), setup{outage: true})
	if err := f.Wait(); err == nil || !strings.Contains(f.Logs(), "check the bucket") {
		t.Errorf("it ended with %v; want a failure that names the bucket", err)
	}
}

func TestExportTaskArchivesWithinItsRole(t *testing.T) {
	t.Parallel()
	store := testenv.MinIO(t)
	archive := store.NewBucket(t)
	f := startFrontend(t, store)
	payload := string(buckettest.Noise(9 << 20)) // The archive is uploaded in parts.
	writer := dial(t, balance(t, f.ports, f.ports).protocol, writeToken)
	id := write(t, writer, payload)

	task := renderTask(t, "export", map[string]string{"region": "us-east-1", "store": store.Bucket, "archive": archive.Bucket, "full_days": "30"})
	g := newGate(t, store, func(r *http.Request, bucket, key string) bool {
		if bucket == store.Bucket {
			return readsStore(r, key) && key != "peer.key"
		}
		// With Object Lock, S3 refuses a part that has no digest.
		uploads := r.Method == http.MethodPut && r.Header.Get("Content-MD5") != "" || r.Method == http.MethodPost ||
			r.Method == http.MethodDelete && r.URL.Query().Has("uploadId")
		lists := key == "" && r.URL.Query().Get("prefix") == "exports/"
		reads := r.Method == http.MethodGet && (lists || strings.HasPrefix(key, task.MarkPrefix))
		return bucket == archive.Bucket && (reads || uploads && matchesAny(key, "exports/*"))
	})
	env := append(environ(task.Environment), "AWS_ENDPOINT_URL="+g.URL)
	check(t, testenv.Start(t, env, testenv.Binary(t), task.Command...).Wait())
	laterID := write(t, writer, "later")
	check(t, testenv.Start(t, env, testenv.Binary(t), task.Command...).Wait())

	// The lifecycle rules know archives and marks by these prefixes.
	var sizes []int64
	for object := range archive.Client(t).ListObjects(t.Context(), archive.Bucket, minio.ListObjectsOptions{Recursive: true}) {
		check(t, object.Err)
		if strings.HasPrefix(object.Key, task.ArchivePrefix) {
			sizes = append(sizes, object.Size)
		} else if !strings.HasPrefix(object.Key, task.MarkPrefix) {
			t.Errorf("%s is neither an archive nor a mark", object.Key)
		}
	}
	if len(sizes) != 2 || sizes[1] > sizes[0]/100 {
		t.Errorf("the archives have %d bytes; want a full one and an increment", sizes)
	}

	restored, port := t.TempDir(), freePort(t)
	check(t, testenv.Start(t, archive.Env(), testenv.Binary(t), "import", "--bucket", restored, archive.AWSURL()+"/exports/").Wait())
	testenv.Serve(t, "--bucket", restored, "--listen", loopback(port))
	reader := dial(t, port, "")
	wantPayload(t, reader, id, payload)
	wantPayload(t, reader, laterID, "later")
}
