package viewer_test

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/internal/testenv"
)

func TestFollowForksAndSubAgents(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	base := s.create(titled("Trunk"))
	s.append(base, user("Only in the trunk"))
	fork := s.fork(base.Turn, titled("Other idea"), user("Only in the fork"))
	helper := s.create(subAgent(fork.Context, "Helper"))

	b.open("/c/%d", base.Context)
	b.click(fmt.Sprintf("#turn-%d .turn-forks a", base.Turn), "Fork #2")
	b.seePath("/c/%d", fork.Context)
	b.see(".turn", "Only in the fork")
	b.seeCount(".turn", 3)
	b.see(".turn-forks", "Forked from #1 here")

	b.click(".tabs a", "Tree")
	b.see(".node[aria-current]", "Other idea")
	b.seeCount(".node", 3)
	b.seeCount(".edges .fork", 1)
	b.seeCount(".edges .spawn", 1)
	s.create(subAgent(base.Context, "Latecomer"))
	b.see(".node", "Latecomer")

	b.click(".node", "Helper")
	b.seePath("/c/%d", helper.Context)
	b.click(".details a", "Parent agent")
	b.seePath("/c/%d", fork.Context)
	eval[chromedp.Void](b, "history.back()")
	b.see("h1", "Helper")
}

func TestTreeSeesWhatHappensDuringItsFirstLoad(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	elder, middle := s.create(titled("Elder")), s.create()
	b.open("/status")

	// The answers about offspring reach the page only after the events that outdate them.
	eval[chromedp.Void](b, `import('/static/lib/live.js').then(({ onEvents }) => {
		const realFetch = fetch;
		let links = 0;
		const outdated = new Promise((resolve) => onEvents(['context_linked'], () => ++links === 2 && resolve()));
		window.held = 0;
		window.fetch = async (address, options) => {
			const response = await realFetch(address, options);
			if (/forks|children/.test(address.pathname)) {
				held++;
				await outdated;
			}
			return response;
		};
	})`)
	eval[chromedp.Void](b, script(`import('/static/lib/links.js').then(({ navigate }) => navigate(%s))`, fmt.Sprintf("/c/%d/tree", middle.Context)))
	b.await("held === 2")
	s.append(middle, subAgent(elder.Context, "Middle"))
	s.create(subAgent(middle.Context, "Younger"))

	b.see(".node", "Younger")
	b.see(".node", "Elder")
	b.see("h1", "Middle")
}

func TestTreeOfOddFamilies(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	first, second := s.create(), s.create()
	s.append(first, subAgent(second.Context, "Chicken"))
	s.append(second, subAgent(first.Context, "Egg"))
	orphan := s.create(subAgent(999, "Orphan"))
	for n := range 20 {
		s.create(subAgent(orphan.Context, fmt.Sprint("Worker ", n)))
	}

	b.open("/c/%d/tree", first.Context)
	b.seeCount(".node", 2)
	b.open("/c/%d/tree", orphan.Context)
	b.click(".node.unseen", "8 left")
	b.seeCount("a.node", 21)
}

func TestFiles(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	before := s.create(titled("With files"))
	head := s.append(before, user("Snapshot here"))
	s.attach(head.Turn, folder{
		"src":       folder{"main.go": "package main\n\nfunc main() {}\n", "é #1?%.txt": "an odd name"},
		"chart.png": string(barChart()),
		"wide.txt":  "\xff\xfeh\x00\xe9\x00",
		"core":      "\x00\x01\x02",
	})
	heir := s.append(head, user("Inherits it"))

	b.open("/c/%d", head.Context)
	b.click(".tabs a", "Files")
	b.click(".entry", "src")
	b.click(".entry", "main.go")
	b.seePath("/c/%d/t/%d/files?path=src/main.go", heir.Context, heir.Turn)
	b.see(".listing", "1\n2\n3package main\n\nfunc main() {}")

	b.click(".entry", "é #1?%.txt")
	b.see(".listing", "an odd name")
	run(b, chromedp.Reload())
	b.see(".listing", "an odd name")

	b.click(".breadcrumbs a", "Snapshot")
	b.click(".entry", "chart.png")
	b.await(script(`$('.preview img').naturalWidth === 360`))
	b.click(".entry", "wide.txt")
	b.see(".listing", "hé")
	b.click(".entry", "core")
	b.see(".hex", "00 01 02")

	b.open("/c/%d/t/%d/files?path=src/gone", head.Context, head.Turn)
	b.see(".blank", "has no src/gone")
	b.open("/c/%d", head.Context)
	b.click(fmt.Sprintf("#turn-%d [data-key=f]", before.Turn), "")
	b.see(".blank", "No files at this turn")
}

func TestStatus(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	s, b := start(t, "--bucket", bucket)
	s.create(titled("One"), user("Two"))
	b.open("/status")
	b.see(".tile", "Turns2")
	b.see(".panel td", "sequencer")
	b.see(".panel .facts", "Epoch1")
	b.see(".panel .facts", "Format2")
	b.see(".panel tr", "Appends10")
	b.see(".panel .facts", "Cache hits")
	b.see(".panel .facts", "Bucket create")
	b.seeCount(".chart", 3)

	testenv.Serve(t, "--bucket", bucket)
	b.see(".panel td", "follower")
	b.await(`!/undefined|NaN/.test(document.body.innerText)`)
}
