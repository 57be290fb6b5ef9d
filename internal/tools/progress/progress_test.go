package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestShowsRateAndTimeLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		meter := &Meter{out: &screen}
		meter.Task("Exporting")
		meter.Step(100_000, "turns")
		meter.Add(1) // too soon to draw
		time.Sleep(10 * time.Second)
		meter.Add(24_999)

		meter.Step(0, Bytes)
		time.Sleep(2 * time.Second)
		meter.Add(6 << 20)
		meter.Clear()
		meter.Clear()

		want := eraseLine + "Exporting: 25% of 100,000 turns, 2,500 turns/s, 30s left" +
			eraseLine + "Exporting: 6.0 MiB, 3.0 MiB/s" + eraseLine
		if screen.String() != want {
			t.Errorf("got  %q\nwant %q", screen.String(), want)
		}
	})
}

func TestIsSilentOffATerminal(t *testing.T) {
	var log strings.Builder
	meter := OnTerminal(&log)
	meter.Step(1, Bytes)
	meter.Add(1)
	meter.Clear()
	if meter != nil || log.Len() > 0 {
		t.Errorf("got meter %v and output %q", meter, log.String())
	}
}
