//go:build unix

package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// wantRefusal runs a command that must end with a code, and say something.
func (s store) wantRefusal(t *testing.T, code int, want string, args ...string) {
	t.Helper()
	process := s.start(t, args...)
	exit, _ := errors.AsType[*exec.ExitError](process.Wait())
	if exit == nil || exit.ExitCode() != code || !strings.Contains(process.Logs(), want) {
		t.Fatalf("cxstore %s ends with %v, and says %q; want %d and %q", args[0], exit, process.Logs(), code, want)
	}
}

func TestAnUpgradeRefusesUntilTheReleasedFrontendsAreGone(t *testing.T) {
	t.Parallel()
	s := onFolder(t).busy()
	old := s.released(t).serve(t)
	refuse := func() {
		t.Helper()
		s.wantRefusal(t, 1, "frontend "+statusOf(t, old).Instance, "upgrade")
		s.wantFormat(t, 1)
	}
	refuse() // as the sequencer

	first, second := s.serve(t), s.serve(t)
	running := startLoad(t, append(plainWriters(t, first.Addr, 2, false), plainWriters(t, second.Addr, 2, false)...)...)
	old.Stop()
	awaitAgreement(t, first, second)
	old = s.released(t).serve(t)
	if awaitAgreement(t, old, first, second) == 0 {
		t.Fatal("the released frontend took over")
	}
	refuse() // and as a follower
	if shown := cxstore(t, "status", "--addr", first.Addr); !regexp.MustCompile(`(?m)^Format +1$(?s:.*)^` + statusOf(t, old).Instance + ` .* 1$`).MatchString(shown) {
		t.Errorf("status does not show which frontend is old:\n%s", shown)
	}

	old.Stop()
	awaitAgreement(t, first, second)
	epoch := statusOf(t, first).Epoch
	if said := s.run(t, "upgrade"); !strings.Contains(said, "from format 1 to format 2") {
		t.Errorf("upgrade says %q", said)
	}
	running.progress(10)
	running.stop()
	for _, server := range []*testenv.Server{first, second} {
		audit(t, server.Addr, running.writers...)
		if status := statusOf(t, server); status.Format != 2 || status.Epoch != epoch {
			t.Errorf("after the upgrade, the status is %+v; want format 2 in epoch %d", status, epoch)
		}
	}
	if said := s.run(t, "upgrade", "--json"); said != `{"from":2,"to":2,"upgraded":false}`+"\n" {
		t.Errorf("a second upgrade says %q", said)
	}
	s.released(t).wantRefusal(t, 3, "manifest format version 2", "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
}

func TestAnUpgradeMakesNoStore(t *testing.T) {
	s := onFolder(t)
	s.wantRefusal(t, 1, "holds no store", "upgrade")
	if objects := s.list(t, ""); len(objects) > 0 {
		t.Errorf("it left %v", objects)
	}
}

func TestAnUpgradeSurvivesAKillAtEachWrite(t *testing.T) {
	t.Parallel()
	service := testenv.MinIO(t)
	writes := killUpgrade(t, service.NewBucket(t), 0, 0).writes
	var leftOld, leftNew atomic.Int64
	var cases errgroup.Group
	cases.SetLimit(6) // they mostly wait
	for step := 1; step <= writes; step++ {
		for name, fault := range map[string]testenv.Fault{"landed": testenv.Mute, "not landed": testenv.Hang} {
			cases.Go(func() error {
				t.Run(fmt.Sprint("write ", step, " ", name), func(t *testing.T) {
					s := killUpgrade(t, service.NewBucket(t), step, fault).store
					if s.format(t) == 1 {
						leftOld.Add(1)
						s.released(t).run(t, "verify")
					} else {
						leftNew.Add(1)
					}
					s.run(t, "upgrade")
					s.wantFixture(t, "489f360", 2)
				})
				return nil
			})
		}
	}
	if _ = cases.Wait(); !t.Failed() && (leftOld.Load() == 0 || leftNew.Load() == 0) {
		t.Errorf("%d kills left format 1, and %d format 2", leftOld.Load(), leftNew.Load())
	}
}

type killed struct {
	store  store
	writes int
}

// killUpgrade upgrades the release's fixture, and kills the command at one of its
// writes to the store, or at none if step is 0.
func killUpgrade(t *testing.T, service testenv.S3, step int, fault testenv.Fault) killed {
	s, proxy := throughMinIOSDK(service).withFixture(t, "489f360"), service.Proxy(t)
	var writes atomic.Int64
	var struck atomic.Bool
	proxy.SetRule(func(r testenv.Request) testenv.Treatment {
		if struck.Load() {
			return testenv.Treatment{Fault: testenv.Hang}
		}
		if r.Method != http.MethodPut || strings.HasPrefix(r.Key, "checks/") || writes.Add(1) != int64(step) {
			return testenv.Treatment{}
		}
		struck.Store(true)
		return testenv.Treatment{Fault: fault}
	})
	process := throughMinIOSDK(proxy.S3).start(t, "upgrade")
	testenv.Eventually(t, "the write", func() bool { return struck.Load() || process.Exited() })
	if !struck.Load() && process.Wait() != nil {
		t.Fatal("an upgrade that was left alone failed")
	}
	process.Kill()
	proxy.Settle(t)
	return killed{s, int(writes.Load())}
}

func TestAReleasedFrontendPausedThroughAnUpgradeAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"sequencer", "follower"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			s := onFolder(t).busy()
			var current *testenv.Server
			if role == "follower" {
				s.released(t).serve(t).Stop()
				current = s.serve(t)
			}
			old := s.released(t).serve(t)
			early, late, reader := dialPlain(t, old.Addr), dialPlain(t, old.Addr), dialPlain(t, old.Addr)
			id := must(early.create())(t)
			caught := startLoad(t, plainWriters(t, old.Addr, 3, true)...)
			caught.progress(10)

			old.Signal(syscall.SIGSTOP)
			if current != nil {
				current.Await("the link to end", func() bool { return len(statusOf(t, current).Frontends) == 1 })
			}
			upgrade := s.start(t, "upgrade")
			if err := upgrade.Wait(); err != nil || current == nil && !strings.Contains(upgrade.Logs(), "taken for dead") {
				t.Fatalf("upgrade ends with %v, and says %q", err, upgrade.Logs())
			}
			// These are the first things that it sees when it wakes.
			if err := errors.Join(early.send(wire.TypeAppendTurn, appendOf(id, []byte("early"))), reader.send(wire.TypeGetHead, wire.ID(id))); err != nil {
				t.Fatal(err)
			}
			old.Signal(syscall.SIGCONT)
			_, lateErr := late.append(id, "", []byte("late"))
			for _, err := range []error{lateErr, early.receive(new(wire.Appended)), reader.receive(new(wire.Head))} {
				if statusCode(err) != 503 {
					t.Errorf("after waking it answers %v; want 503", err)
				}
			}
			caught.stop()

			s.wantFormat(t, 2)
			judge := s.serve(t)
			audit(t, judge.Addr, caught.writers...)
			wantPayloads(t, connect(t, judge.Addr), client.ContextID(id))
			s.run(t, "verify")
		})
	}
}

func TestEveryCommandStopsAtANewerStore(t *testing.T) {
	t.Parallel()
	s := onFolder(t)
	server := s.serve(t)
	create(t, connect(t, server.Addr))
	b := s.bucket(t)
	testenv.Eventually(t, "a swap of the manifest", func() bool {
		data, version, _ := b.Get(t.Context(), "manifest")
		_, err := b.Swap(t.Context(), "manifest", bytes.Replace(data, []byte("manifest 2"), []byte("manifest 3"), 1), version)
		return err == nil
	})
	const want = "the store is newer than this cxstore, which does not know manifest format version 3"
	if err := server.Wait(); err == nil || strings.Count(server.Logs(), want) != 1 {
		t.Errorf("the running server ends with %v, and says %q", err, server.Logs())
	}
	for _, args := range [][]string{
		{"serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}, {"verify"}, {"inspect"}, {"upgrade"},
		{"export", "--all", "--out", "-"}, {"import", fixture(t, "v2", "archive.tar.zst")},
	} {
		s.wantRefusal(t, 1, want, args...)
	}
}

func TestTheToolsNameAnotherVersionOfATableOrPack(t *testing.T) {
	spoil := func(prefix string, edit func([]byte)) store {
		s := onFolder(t).withFixture(t, "v2")
		path := filepath.Join(s.url, s.list(t, prefix)[0].Key)
		data := must(os.ReadFile(path))(t)
		edit(data)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return s
	}
	spoil("tables/", func(table []byte) { table[4] = 2 }).wantRefusal(t, 3, "table format version 2", "export", "--all", "--out", "-")
	spoil("packs/", func(pack []byte) {
		pack[12] = 2
		codec.AppendChecksum(pack[:8+binary.LittleEndian.Uint32(pack[4:])-codec.ChecksumLen], 8) // in place
	}).wantRefusal(t, 1, "newer than this cxstore, which does not know pack format version 2", "verify")
}
