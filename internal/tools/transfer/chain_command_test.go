package transfer_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/transfer"
)

const firstRelease = "489f360"

var writeChain = flag.Bool("write-chain", false, "write testdata/chain again, while its format is unreleased")

func contentAt(t *testing.T, folder string) *archivetest.Content {
	t.Helper()
	return contentOf(t, must(driver.Open(t.Context(), folder))(t))
}

func TestChainsThroughMinIO(t *testing.T) {
	service, folder := testenv.MinIO(t), t.TempDir()
	b := must(driver.Open(t.Context(), folder))(t)
	fillAtRandom(t, b, 3, 30)
	series := service.URL() + "/exports/"
	var names []string
	export := func(increment int, args ...string) {
		t.Helper()
		write(t, b, say(1, strings.Join(names, "")))
		var exported transfer.Exported
		output := cxstore(t, 0, nil, append([]string{"export", "--bucket", folder, "--json"}, args...)...)
		if err := json.Unmarshal([]byte(output), &exported); err != nil || exported.Increment != increment {
			t.Fatalf("%s printed %s", args, output)
		}
		names = append(names, exported.Archive)
	}
	restores := func(stdin []byte, sources ...string) {
		t.Helper()
		restored := t.TempDir()
		cxstore(t, 0, stdin, append([]string{"verify"}, sources...)...)
		cxstore(t, 0, stdin, append([]string{"import", "--bucket", restored}, sources...)...)
		contentAt(t, restored).Expect(t, contentOf(t, b))
	}

	export(0, "--since", series)
	export(1, "--since", series, "--all", "--out", series)
	export(0, "--since", series, "--full-every", "0s")
	export(1, "--since", series)
	restores(nil, series)
	export(2, "--since", names[3], "--out", t.TempDir())
	restores(must(os.ReadFile(names[4]))(t), names[3], "-", names[2])
}

func TestTheFirstReleaseReadsAFullArchiveAndRefusesAnIncrement(t *testing.T) {
	release, folder, archives := testenv.Release(t, firstRelease), t.TempDir(), t.TempDir()
	full, increment := filepath.Join(archives, "z.tar.zst"), filepath.Join(archives, "a.tar.zst")
	runProgram(t, release, 0, archivetest.Sample().Archive(t), "import", "--bucket", folder, "-")
	runProgram(t, release, 0, nil, "export", "--bucket", folder, "--all", "--out", full)
	write(t, must(driver.Open(t.Context(), folder))(t), say(1, "new"))
	cxstore(t, 0, nil, "export", "--bucket", folder, "--since", full, "--out", increment)

	restored := t.TempDir()
	for program, want := range map[string]string{release: "use a newer cxstore", testenv.Binary(t): "is an increment"} {
		if output := runProgram(t, program, 1, nil, "import", "--bucket", restored, increment); !strings.Contains(output, want) {
			t.Errorf("%s said %q", program, output)
		}
		if files := must(os.ReadDir(restored))(t); len(files) > 0 {
			t.Errorf("%s left %v", program, files)
		}
	}
	if output := cxstore(t, 0, nil, "verify", increment); !strings.Contains(output, "only its checksums were checked") {
		t.Errorf("verify said %q", output)
	}
	cxstore(t, 0, nil, "import", "--bucket", restored, archives)
	contentAt(t, restored).Expect(t, contentAt(t, folder))

	series := t.TempDir()
	cxstore(t, 0, nil, "export", "--bucket", folder, "--since", series)
	runProgram(t, release, 0, nil, "import", "--bucket", t.TempDir(), must(filepath.Glob(filepath.Join(series, "*.tar.zst")))(t)[0])
}

func TestOneBadDownloadIsNoDamage(t *testing.T) {
	service, b := testenv.MinIO(t), sampleStore(t)
	var countdown atomic.Int64 // downloads until the bad one
	target := must(url.Parse(service.Endpoint))(t)
	relay := httputil.NewSingleHostReverseProxy(target)
	relay.ModifyResponse = func(response *http.Response) error {
		if !strings.HasSuffix(response.Request.URL.Path, ".zst") || response.Request.Method != http.MethodGet || countdown.Add(-1) != 0 {
			return nil
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		body[len(body)/2] ^= 1
		response.Body = io.NopCloser(bytes.NewReader(body))
		return err
	}
	proxy := httptest.NewServer(relay)
	defer proxy.Close()
	series := transfer.Series{Folder: testenv.S3{Endpoint: proxy.URL, Bucket: service.Bucket}.URL() + "/", FullEvery: time.Hour}

	export := transfer.Export{Bucket: b, Selection: everything}
	full := must(export.Extend(t.Context(), series, time.Now()))(t).Archive
	for name, read := range map[string]func() error{
		"a mark": func() error {
			if exported := must(export.Extend(t.Context(), series, time.Now()))(t); exported.Increment == 0 {
				return errors.New(exported.WhyFull)
			}
			return nil
		},
		"a base": func() error {
			_, err := exportSince(t, export, full)
			return err
		},
		"verify": func() error {
			report, _, err := transfer.Verify(t.Context(), nil, series.Folder)
			return cmp.Or(err, report.Err())
		},
		"import": func() error {
			contentOf(t, restoreChain(t, series.Folder)).Expect(t, archivetest.Sample())
			return nil
		},
	} {
		for bad := int64(1); ; bad++ {
			countdown.Store(bad)
			if err := read(); err != nil {
				t.Errorf("%s, with download %d bad: %v", name, bad, err)
			}
			if countdown.Load() > 0 { // it makes fewer
				break
			}
		}
	}
}

// fixtureStates are the sample, and then the sample with one change of each kind.
func fixtureStates() (first, second *archivetest.Content) {
	c, blob := archivetest.Sample(), cas.NewBlob([]byte("later"))
	at := c.Contexts[3].Active.Add(time.Minute)
	c.Blobs, c.Bundles = append(c.Blobs, blob), append(c.Bundles, archivetest.Bundle("sample.v2", "string"))
	c.Turns = append(c.Turns, archive.Turn{ID: 8, Parent: 7, Context: 3, Depth: 1, Payload: blob.Hash(), Size: 5, Time: at})
	c.Turns[1].Root = new(c.Blobs[archivetest.SampleFolder].Hash())
	c.Contexts[2].Head, c.Contexts[2].Depth, c.Contexts[2].Active = 8, 1, at
	c.Contexts = append(c.Contexts, archive.Context{ID: 5, Created: at, Active: at})
	return archivetest.Sample(), c
}

func TestTheChainFixtureStaysReadableAndCanGoOn(t *testing.T) {
	fixture := filepath.Join(testenv.Root(t), "testdata", "chain")
	first, second := fixtureStates()
	if *writeChain {
		writeChainFixture(t, fixture, first, second)
	}
	archives := must(filepath.Glob(filepath.Join(fixture, "*.tar.zst")))(t)
	restored := restoreChain(t, fixture)
	contentOf(t, restored).Expect(t, second)
	if report, _, err := transfer.Verify(t.Context(), nil, archives[0]); err != nil || len(report.Damage) != 1 {
		t.Errorf("the full archive has a gap: got %+v, %v", report, err)
	}

	// Both stored inventories must mean today what they meant then.
	series := transfer.Series{Folder: t.TempDir(), FullEvery: 1<<63 - 1}
	if err := os.CopyFS(series.Folder, os.DirFS(fixture)); err != nil {
		t.Fatal(err)
	}
	fromMark := must(transfer.Export{Bucket: restored, Selection: everything}.Extend(t.Context(), series, time.Now()))(t)
	for _, increment := range []string{fromMark.Archive, extend(t, restored, archives)[2]} {
		incrementAt(t, increment).Expect(t, new(archivetest.Content))
	}
}

func writeChainFixture(t *testing.T, folder string, first, second *archivetest.Content) {
	if err := os.RemoveAll(folder); err != nil {
		t.Fatal(err)
	}
	for day, content := range []*archivetest.Content{first, second} {
		b := new(bucket.Memory)
		if restore(t, b, content); content == first {
			spoil(t, b, looseKey(content.Blobs[0]), true, nil)
		}
		export := transfer.Export{Bucket: b, Selection: everything, SkipDamaged: true}
		must(export.Extend(t.Context(), transfer.Series{Folder: folder, FullEvery: time.Hour}, content.Turns[0].Time.AddDate(-1, 0, day)))(t)
	}
}
