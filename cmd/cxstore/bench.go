package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cxstore/cxstore/cmd/cxstore/internal/bench"
)

const benchDetails = `
ADDRESS is the host and port of any server of the CXDB protocol. With two, they are
measured one after the other, and compared. The turns that it writes stay there, so use
a store that you can throw away.

Workloads:
`

func runBench(ctx context.Context, cl *commandLine) error {
	cl.details = benchDetails + bench.Catalogue()
	access, asJSON := cl.accessFlags(), cl.jsonFlag()
	names := cl.String("workload", "all", "the `names` of the workloads to run, separated by commas")
	var schedule bench.Schedule
	cl.DurationVar(&schedule.Duration, "duration", 10*time.Second, "how long to measure each workload, after a warm-up of up to 1s")
	cl.DurationVar(&schedule.Interval, "interval", 0, "also print the results of each such `span`")
	conns := cl.Int("conns", 0, "change the workloads' `number` of connections")
	inFlight := cl.Int("in-flight", 0, "change the `number` of requests in flight on each connection")
	size := new(byteSize)
	cl.Var(size, "size", "change the `size` of each payload")
	keys := cl.Bool("keys", false, "give each append an idempotency key")
	addrs, err := cl.parse("ADDRESS [ADDRESS]")
	if err != nil {
		return err
	}
	if schedule.Duration <= 0 || cl.given("interval") && schedule.Interval < 10*time.Millisecond {
		return usageErrorf("--duration must be positive, and --interval at least 10ms")
	}
	workloads, err := bench.Select(*names)
	if err != nil {
		return usageError{err}
	}
	for i := range workloads {
		w := &workloads[i]
		w.Conns, w.InFlight, w.Size, w.Keys = cmp.Or(*conns, w.Conns), cmp.Or(*inFlight, w.InFlight), cmp.Or(int(*size), w.Size), *keys
		if err := w.Check(); err != nil {
			return usageError{err}
		}
	}
	config, err := access.tlsConfig()
	if err != nil {
		return err
	}

	results := make([][]bench.Result, len(addrs))
	for i, addr := range addrs {
		if results[i], err = benchOne(ctx, bench.Target{Addr: addr, Token: access.token, TLS: config}, workloads, schedule, *asJSON); err != nil {
			return err
		}
	}
	if len(addrs) == 1 || *asJSON {
		return nil
	}
	return bench.Compare(os.Stdout, results[0], results[1])
}

// benchOne runs the workloads on one server, and prints each result as it comes.
func benchOne(ctx context.Context, target bench.Target, workloads []bench.Workload, schedule bench.Schedule, asJSON bool) ([]bench.Result, error) {
	var printErr error
	show := func(result bench.Result) { printErr = errors.Join(printErr, printJSON(result)) }
	if !asJSON {
		show = func(result bench.Result) { fmt.Print(result.Row()) }
		fmt.Print(bench.Heading(target.Addr))
		defer fmt.Println()
	}
	var results []bench.Result
	for _, w := range workloads {
		result, err := bench.Run(ctx, target, w, schedule, show)
		if err != nil {
			return nil, err
		}
		show(result)
		results = append(results, result)
	}
	return results, printErr
}
