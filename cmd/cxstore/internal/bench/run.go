package bench

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/wire"
)

// Schedule says how long to measure.
type Schedule struct {
	Duration time.Duration
	Interval time.Duration // between partial results; 0 for none
}

// Result is one measurement, or one interval of it.
type Result struct {
	Workload Workload `json:"workload"`
	Addr     string   `json:"addr"`
	Partial  bool     `json:"partial"`
	Elapsed  float64  `json:"elapsed"` // seconds from the end of the warm-up
	Stats
}

const (
	fillWindow    = 64
	readBackTurns = 8
	maxWarmUp     = time.Second
)

// Run puts a workload on a server, and calls partial at each interval. It
// fails if the server breaks a connection, gives a wrong answer, or refuses a
// request with anything but 503.
func Run(ctx context.Context, target Target, w Workload, schedule Schedule, partial func(Result)) (Result, error) {
	group, ctx := errgroup.WithContext(ctx)
	var (
		m       meter
		stop    atomic.Bool
		ready   sync.WaitGroup
		started = make(chan struct{})
	)
	ready.Add(w.Conns)
	for range w.Conns {
		group.Go(func() error {
			work, err := prepare(ctx, target, w)
			ready.Done()
			if err != nil {
				return err
			}
			<-started
			return work(&m, func() bool { return !stop.Load() })
		})
	}
	ready.Wait()
	close(started)

	result := Result{Workload: w, Addr: target.Addr}
	result.Stats = measure(ctx, &m, schedule, func(elapsed time.Duration, stats Stats) {
		partial(Result{Workload: w, Addr: target.Addr, Partial: true, Elapsed: elapsed.Seconds(), Stats: stats})
	})
	result.Elapsed = result.Seconds
	stop.Store(true)
	if group.Wait() != nil {
		// The cause is the first failure, or the interruption that closed the sockets.
		return Result{}, fmt.Errorf("%s on %s: %w", w.Name, target.Addr, context.Cause(ctx))
	}
	return result, nil
}

// prepare sets up one connection, and returns the work that it will do while more says so.
func prepare(ctx context.Context, target Target, w Workload) (func(m *meter, more func() bool) error, error) {
	c, err := open(ctx, target)
	if err != nil {
		return nil, err
	}
	if w.Read == 0 {
		a := newAppender(c, w, w.InFlight, readBackTurns)
		return func(m *meter, more func() bool) error {
			if err := c.drive(a, w.InFlight, m, more); err != nil {
				return err
			}
			_, err := a.readBack()
			return err
		}, nil
	}

	a, left := newAppender(c, w, fillWindow, w.Read), w.Read
	if err := c.drive(a, fillWindow, new(meter), func() bool { left--; return left >= 0 }); err != nil {
		return nil, err
	}
	if a.unsure {
		return nil, fmt.Errorf("the server refused some of the turns to be read from context %d", c.context)
	}
	r := &reader{conn: c, get: wire.GetLast{Context: c.context, Limit: uint32(w.Read), Payloads: true}}
	r.want, err = a.readBack()
	c.body = nil // r.want keeps it
	return func(m *meter, more func() bool) error { return c.drive(r, w.InFlight, m, more) }, err
}

// measure reads the meter after a warm-up, at each interval, and at the end.
func measure(ctx context.Context, m *meter, s Schedule, partial func(time.Duration, Stats)) Stats {
	sleepUntil(ctx, time.Now().Add(min(s.Duration/5, maxWarmUp)))
	first := m.read()
	previous := first
	for due := s.Interval; due > 0 && due <= s.Duration && sleepUntil(ctx, first.at.Add(due)); due += s.Interval {
		now := m.read()
		partial(due, now.since(previous))
		previous = now
	}
	sleepUntil(ctx, first.at.Add(s.Duration))
	return m.read().since(first)
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-time.After(time.Until(t)):
		return true
	case <-ctx.Done():
		return false
	}
}
