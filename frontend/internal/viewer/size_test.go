package viewer_test

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// A page freezes when it lays out too much. These tests bound what is laid out, which unlike time
// does not depend on the machine.
func checkPageIsSmall(b *tab) {
	b.t.Helper()
	size := eval[[2]int](b, script(`[$$('*').length, document.body.textContent.length]`))
	if size[0] > 10_000 || size[1] > 200_000 {
		b.t.Errorf("the page has %d elements and %d characters", size[0], size[1])
	}
}

func steps(from, to int) (turns []client.Content) {
	for n := from; n <= to; n++ {
		turns = append(turns, user(fmt.Sprintf("Step %d.", n)))
	}
	return turns
}

func checkStepsAreInOrder(b *tab) {
	b.t.Helper()
	shown := eval[[]int](b, script(`$$('.turn-body').map(body => Number(body.textContent.match(/\d+/)))`))
	for i, n := range shown {
		if n != shown[0]+i {
			b.t.Fatalf("turns are missing, repeated or out of order: %v", shown)
		}
	}
}

// scrollUntil keeps scrolling to one end of the page until a turn with the text has loaded.
func scrollUntil(b *tab, y int, text string) {
	b.t.Helper()
	b.await(find(".turn", text) + " || " + script(`void scrollTo(0, %s)`, y))
}

func TestTenThousandTurns(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create(steps(1, 10_000)...)

	b.open("/c/%d", head.Context)
	b.seeInView(".turn", "Step 10000.")
	checkPageIsSmall(b)

	scrollUntil(b, 0, "Step 9720.")
	b.seeNone("#turn-10000")
	checkStepsAreInOrder(b)
	checkPageIsSmall(b)
	scrollUntil(b, math.MaxInt32, "Step 10000.")
	checkStepsAreInOrder(b)

	b.press("g")
	b.seeInView(".turn", "Step 1.")
	b.open("/t/5000")
	b.seeInView(".turn.target", "Step 5000.")
	scrollUntil(b, math.MaxInt32, "Step 5100.")
	checkStepsAreInOrder(b)
	b.click(".jump button", "Latest")
	b.seeInView(".turn", "Step 10000.")
}

func TestLoadingNeverMovesWhatIsBeingRead(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create(steps(1, 100)...)
	b.open("/c/%d", head.Context)
	head = s.append(head, steps(101, 200)...)
	b.seeInView(".turn", "Step 200.")
	checkStepsAreInOrder(b)

	type place struct {
		ID  string
		Top float64
	}
	reading := eval[place](b, script(`(scrollTo(0, 0), {ID: $('.turn').id, Top: $('.turn').getBoundingClientRect().top})`))
	b.await(script(`$('.turn').id !== %s`, reading.ID))
	s.append(head, steps(201, 201)...)
	b.see(".turn", "Step 201.")
	if top := eval[float64](b, script(`$('#' + %s).getBoundingClientRect().top`, reading.ID)); math.Abs(top-reading.Top) > 2 {
		t.Errorf("%s moved from %v to %v", reading.ID, reading.Top, top)
	}
}

func TestTurnThatOvertakesAScrollDoesNotUndoIt(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create(steps(1, 30)...)
	b.open("/c/%d", head.Context)
	b.seeInView(".turn", "Step 30.")

	// The page hears of no scroll, as when a busy machine is late with the next frame.
	eval[chromedp.Void](b, `addEventListener('scroll', event => event.stopImmediatePropagation(), {capture: true})`)
	b.scrollTo(0)
	s.append(head, steps(31, 31)...)
	b.see(".turn", "Step 31.")
	if y := eval[float64](b, "scrollY"); y > 2 {
		t.Errorf("the page was scrolled back down, to %v", y)
	}
}

func TestUnfoldingDoesNotScrollAway(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	long := tags{2: "shell", 8: tags{1: strings.Repeat("line\n", 100)}}
	b.open("/c/%d", s.create(assistant(tags{2: []tags{long, long, long}})).Context)
	b.press("je")
	b.seeCount(".tool .code", 3)
	b.see(".jump button", "Latest")
	b.seeInView(".turn > header", "Assistant")
}

func TestTurnsOfFiveMiB(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	const size, hole = 5 << 20, "HOLE"
	text := func(unit string) []byte { return msgpack.AppendString(nil, strings.Repeat(unit, size/len(unit))) }
	list := func(element any) []byte {
		unit := content("", element).Payload
		return append(msgpack.AppendArray(nil, size/len(unit)), bytes.Repeat(unit, size/len(unit))...)
	}
	for _, test := range []struct {
		turn    client.Content
		filling []byte
		unfold  string
	}{
		{turn: user(hole), filling: text("- a **long** list\n")},
		{turn: user(hole), filling: text("x")},
		{turn: assistant(tags{2: []tags{{2: "shell", 8: tags{1: hole}}}}), filling: text("a line of a log\n"), unfold: ".tool summary"},
		{turn: assistant(tags{2: hole}), filling: list(tags{2: "read", 8: tags{1: strings.Repeat("x", 500)}})},
		{turn: content("demo.Table", hole), filling: list(object{"note": strings.Repeat("x", 100)})},
		{turn: content("demo.Bytes", hole), filling: bytes.Repeat([]byte{0xc1, 0}, size/2)},
	} {
		test.turn.Payload = bytes.Replace(test.turn.Payload, msgpack.AppendString(nil, hole), test.filling, 1)
		b.open("/c/%d", s.create(test.turn).Context)
		if test.unfold != "" {
			b.click(test.unfold, "")
		}
		b.see(".more", "left)")
		shown := eval[int](b, `document.body.textContent.length`)
		b.click(".more", "left)")
		b.await(script(`document.body.textContent.length > %s`, shown))
		b.click("[data-key=r]", "")
		b.see(".inspector .hex", "00000000")
		checkPageIsSmall(b)
	}
}
