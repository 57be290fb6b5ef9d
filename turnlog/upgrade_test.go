package turnlog

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

// inOldCluster runs a test on a store of format 1.
func inOldCluster(t *testing.T, test func(*testing.T, *deployment), edits ...func(*Config)) {
	t.Helper()
	inCluster(t, func(t *testing.T, c *deployment) {
		makeFormat1(c.bucket)
		test(t, c)
	}, edits...)
}

// A stranger is a follower of another release. internal/e2e runs the real first one.
type stranger struct {
	*link.Link
	welcomed bool
}

const strangerID = 0xabc

// linkStranger announces abilities as JSON, or none if they are "".
func (c *deployment) linkStranger(abilities string) stranger {
	m := c.manifest()
	hello := link.Hello{Epoch: m.Epoch, Sequencer: m.Sequencer, Follower: strangerID, Addr: "elsewhere"}
	opening := []link.Message{{Kind: link.KindHello, Body: codec.Encode(hello.Code)}}
	if abilities != "" {
		opening = append(opening, link.Message{Kind: link.KindAbilities, Body: []byte(abilities)})
	}
	beat := func() []byte { return codec.Encode(new(link.Heartbeat).Code) }
	s := stranger{Link: link.New(background, must(c.newNode().Dial(background, m.Addr)), time.Minute, beat, opening...)}
	c.t.Cleanup(s.Shut)
	_, err := s.await(link.KindWelcome)
	s.welcomed = err == nil
	return s
}

func (s stranger) await(kind link.Kind) ([]byte, error) {
	for {
		if m, err := s.Receive(); err != nil || m.Kind == kind {
			return m.Body, err
		}
	}
}

func expectFormat(t *testing.T, c *deployment, want int) {
	t.Helper()
	c.until("an upgraded store is indexed", func() bool { m := c.manifest(); return m.Format == 1 || m.Index.Lacks() == 0 })
	version, upgradable, err := FormatOf(background, c.bucket)
	if err != nil || version != want || upgradable != (want == 1) {
		t.Fatalf("the format is %d, upgradable is %v, %v; want format %d", version, upgradable, err, want)
	}
}

func TestANewStoreHasFormat2AndAnOldOneKeepsFormat1(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		c.start()
		expectFormat(t, c, 2)
	})
	inOldCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		for range upkeep.MinMergeWidth {
			say(a.Store, create(a.Store), "text")
			c.trimLog(a)
		}
		check(t, a.Close(background))
		expectFormat(t, c, 1)
		if stored, _, _ := c.bucket.Get(background, format.ManifestKey); bytes.Contains(stored, []byte("requires")) {
			t.Errorf("a manifest of format 1 has a field of format 2: %s", stored)
		}
	}, quickTrims)
}

func TestAStoreOfFormat1RefusesWhatItCannotHold(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		nodes := []*node{c.start(), c.start()}
		must(nodes[0].Do(background, BeginImport{LastContext: 2}))
		writes := []Write{
			Commit{Steps: []Step{{Turns: texts(large(1))}}},
			Append{Name: "name", Turns: texts("text")},
			ImportContexts{Contexts: []Context{{ID: 1, Name: "imported"}}},
			ImportContexts{Contexts: []Context{{ID: 1, Attributes: []byte(`{"a":1}`)}}},
			ImportContexts{Contexts: []Context{{ID: 1, Unlisted: true}}},
		}
		for _, n := range nodes {
			for i, w := range writes {
				if _, err := n.Do(background, w); !errors.Is(err, ErrNeedsUpgrade) || !strings.Contains(err.Error(), "cxstore upgrade") {
					t.Errorf("write %d through %s gave %v", i, n.name, err)
				}
			}
		}
		must(nodes[1].Do(background, ImportContexts{Contexts: []Context{{ID: 2, Version: 7}}}))
		p := newPopulation(t, 1)
		for range upkeep.MinMergeWidth + 1 {
			p.growInFormat1(nodes[1].Store, 10)
			checkpointNow(t, nodes[0].Store)
		}
		p.compareListings(t, must(nodes[1].View(background)), 20)
		synctest.Wait()
		expectOnlyFormat1(t, c.bucket)

		check(t, nodes[0].Upgrade(background))
		for _, w := range writes {
			must(nodes[1].Do(background, w))
		}
	})
}

// expectOnlyFormat1 looks for the records and fields of format 2. internal/e2e has
// the first release itself read such a store.
func expectOnlyFormat1(t *testing.T, b bucket.Bucket) {
	t.Helper()
	if m := must(storage.ReadManifest(background, b)); m.Format != 1 || m.Index != (format.Index{}) || m.Counts.LastVersion != 0 {
		t.Errorf("the manifest is %+v", m)
	}
	var records []kv.Record
	for _, key := range slices.Concat(keysUnder(b, format.LogPrefix), keysUnder(b, table.Prefix)) {
		data, _, err := b.Get(background, key)
		if check(t, err); strings.HasPrefix(key, table.Prefix) {
			records = append(records, collect(table.Records(data))...)
			continue
		}
		segment := must(format.DecodeSegment(data))
		check(t, segment.EachRecord(func(r kv.Record) { records = append(records, r) }))
		if segment.Counts.LastVersion != 0 || slices.ContainsFunc(segment.Notes, func(n format.Note) bool { return n.Kind > MetadataSet }) {
			t.Errorf("%s has the counts %+v, and the notes %+v", key, segment.Counts, segment.Notes)
		}
	}
	for _, r := range records {
		later := slices.Contains([]byte{format.KindIndex, format.KindName, format.KindCommit}, r.Key[0])
		if r.Key[0] == format.KindContext {
			var head format.HeadRecord
			if _, part := format.ParseContextKey(r.Key); part == format.PartHead {
				later = head.Decode(r.Key, r.Value) != nil || head.Stamp != 0
			} else {
				later = codec.Decode(r.Value, new(format.OriginRecord).CodeFirst) != nil
			}
		}
		if later {
			t.Errorf("format 1 has no record %q with the value %q", r.Key, r.Value)
		}
	}
}

func TestAnUpgradeThroughAnyFrontendDisturbsNone(t *testing.T) {
	for asked := range 2 {
		inOldCluster(t, func(t *testing.T, c *deployment) {
			nodes := []*node{c.start(), c.start(), c.start()}
			id := create(nodes[0].Store)
			pending := nodes[2].NewSession().Submit(appendText(id, "meanwhile"))
			for range 2 {
				check(t, nodes[asked].Upgrade(background))
			}
			must(pending.Result())
			expectFormat(t, c, 2)
			for _, n := range nodes {
				expectHistory(t, n.Store, id, "meanwhile")
				if stats := n.Stats(); stats.Format != 2 || stats.Epoch != 1 {
					t.Errorf("%s is at format %d in epoch %d", n.name, stats.Format, stats.Epoch)
				}
			}
			nodes[0].crash()
			say(nodes[1].Store, id, "after a takeover")
			expectFormat(t, c, 2)
		})
	}
}

func TestAnUpgradeIsRefusedWhileAnOlderFrontendIsLinked(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		old := c.linkStranger("")
		for _, n := range []*node{a, b} {
			if err := n.Upgrade(background); err == nil || !strings.Contains(err.Error(), "0000000000000abc at elsewhere") {
				t.Errorf("through %s: got %v, want a refusal that names the frontend", n.name, err)
			}
		}
		expectFormat(t, c, 1)
		knows := map[string]int{}
		for _, f := range must(b.Status(background)).Frontends {
			knows[f.Addr] = f.Format
		}
		if want := map[string]int{a.name: 2, b.name: 2, "elsewhere": 1}; !maps.Equal(knows, want) {
			t.Errorf("the frontends know the formats %v, want %v", knows, want)
		}

		old.Shut()
		c.until("it has left", func() bool { return len(must(a.Status(background)).Frontends) == 2 })
		check(t, b.Upgrade(background))
		if c.linkStranger("").welcomed {
			t.Error("an older frontend was let in after the upgrade")
		}
	})
}

func TestAnOlderFrontendCannotLinkBetweenTheCheckAndTheSwap(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		time.Sleep(time.Second)
		swap, outcome := a.trapRequests(calls(bucket.OpSwap, format.ManifestKey)), make(chan error)
		go func() { outcome <- a.Upgrade(background) }()
		c.until("the swap is on its way", swap.sprung)
		if c.linkStranger("").welcomed {
			t.Error("it was let in")
		}
		swap.release()
		check(t, <-outcome)
	})
}

func TestAnUpgradeWaitsForFrontendsThatHaveYetToLink(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		c.start().crash()
		successor, outcome := c.start(), make(chan error)
		go func() { outcome <- successor.Upgrade(background) }()
		time.Sleep(2 * time.Second)
		c.linkStranger("")
		if err := <-outcome; err == nil {
			t.Error("it did not wait")
		}
		expectFormat(t, c, 1)
	})
}

func TestAnUpgradeWaitsForFrontendsThatWaitedOutASlowRecovery(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		check(t, c.start().Close(background))
		tool, outcome := c.newNode(), make(chan error)
		replay := tool.trapRequests(segmentGets)
		go func() { outcome <- tool.open().Upgrade(background) }()
		c.until("it is recovering", replay.sprung)
		time.AfterFunc(5*time.Second, replay.release)
		if !c.linkStranger("").welcomed || <-outcome == nil {
			t.Error("the upgrade overtook a frontend that was waiting for its welcome")
		}
		expectFormat(t, c, 1)
	})
}

// Such a sequencer may be an older release, and so may its followers.
func TestAnUpgradeYieldsToASequencerThatItCannotReach(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			c := newDeployment(t, seed)
			makeFormat1(c.bucket)
			serving, tool := c.start(), c.newNode()
			serving.connect("client")
			tool.isolate()
			if err := tool.open().Upgrade(background); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "peer ports") {
				t.Errorf("seed %d: got %v", seed, err)
			}
			expectFormat(t, c, 1)
		})
	}
}

func TestAnUpgradeNeedsASequencerThatKnowsItsFeatures(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		c.start()
		later := c.linkStranger(`{"version":2,"features":["telepathy"],"more":true}`)
		later.Send(link.KindUpgrade, nil)
		if refusal := must(later.await(link.KindUpgrade)); !strings.Contains(string(refusal), `does not know the feature "telepathy"`) {
			t.Errorf("the answer is %q", refusal)
		}
		expectFormat(t, c, 2)
	})
}

func TestAnUpgradeSurvivesACrashAtEveryRequest(t *testing.T) {
	for _, lands := range []bool{false, true} {
		formats := map[int]bool{}
		for step, struck := 1, true; struck; step++ {
			inOldCluster(t, func(t *testing.T, c *deployment) {
				first := c.start()
				id := create(first.Store)
				say(first.Store, id, "only in the log")
				first.crash()
				struck = upgradeUntilCrash(c.bucket, step, lands)
				formats[c.manifest().Format] = true

				second := c.start()
				check(t, second.Upgrade(background))
				expectFormat(t, c, 2)
				expectHistory(t, second.Store, id, "only in the log")
			})
		}
		if len(formats) != 2 {
			t.Errorf("crashes left only the formats %v", formats)
		}
	}
}

// upgradeUntilCrash does what the command does, but loses the bucket at one of its
// requests. It reports whether it got that far.
func upgradeUntilCrash(b bucket.Bucket, step int, lands bool) bool {
	ctx, crash := context.WithCancel(background)
	defer crash()
	var requests atomic.Int64
	s, err := Open(ctx, testConfig(buckettest.Intercept(b, func(ctx context.Context, _ buckettest.Call, send func(context.Context) error) error {
		n := int(requests.Add(1))
		if n < step {
			return send(ctx)
		}
		if n == step && lands {
			_ = send(ctx)
		}
		crash()
		return buckettest.ErrInjected
	})))
	if err == nil {
		_, _ = s.Upgrade(ctx), s.Close(ctx)
	}
	return ctx.Err() != nil
}
