package transfer_test

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

// moreTurns are what an increment holds.
const moreTurns = 5000

// BenchmarkScale reports the time and peak memory of the real program at each
// step of a backup and a restore, in folders. Run it with -benchtime 1x.
func BenchmarkScale(b *testing.B) {
	for _, turns := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(turns, "-turns"), func(b *testing.B) {
			program, folder := testenv.Binary(b), b.TempDir()
			seed := filepath.Join(folder, "seed.tar.zst")
			if err := transfer.Save(b.Context(), seed, func(w io.Writer) error { return writeHistories(w, 0, turns) }); err != nil {
				b.Fatal(err)
			}
			more := filepath.Join(folder, "more.tar.zst")
			if err := transfer.Save(b.Context(), more, func(w io.Writer) error { return writeHistories(w, turns, moreTurns) }); err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				folder := b.TempDir()
				for _, step := range []struct {
					name, args string
					turns      int
				}{
					{"import", "import --bucket store " + seed, turns},
					{"verify-store", "verify --bucket store", turns},
					{"export", "export --bucket store --all --out copy.tar.zst", turns},
					{"verify-archive", "verify copy.tar.zst", turns},
					{"export-series", "export --bucket store --since series/", turns},
					{"import-more", "import --bucket store " + more, moreTurns},
					{"export-increment", "export --bucket store --since series/", moreTurns},
					{"import-chain", "import --bucket restored series/", turns + moreTurns},
				} {
					cmd := exec.CommandContext(b.Context(), program, append(strings.Fields(step.args), "--json")...)
					cmd.Dir = folder
					start := time.Now()
					if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), fmt.Sprintf(`"turns":%d,`, step.turns)) {
						b.Fatalf("%s: %v: %s", step.name, err, output)
					}
					b.ReportMetric(time.Since(start).Seconds(), step.name+"-s")
					if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
						b.ReportMetric(float64(usage.Maxrss)/1024, step.name+"-MiB")
					}
				}
				reportSizes(b, filepath.Join(folder, "series"))
			}
		})
	}
}

// reportSizes reports on a series of a full archive and one increment.
func reportSizes(b *testing.B, series string) {
	files := must(os.ReadDir(series))(b)
	for i, name := range []string{"full", "increment", "mark"} {
		b.ReportMetric(float64(must(files[i].Info())(b).Size())/(1<<20), name+"-file-MiB")
	}
}

// writeHistories writes contexts of 100 turns, 50 at a time and interleaved.
// Each payload is distinct, has 1 KiB, and compresses to about half. The first is number from.
func writeHistories(out io.Writer, from, turns int) error {
	const length, width = 100, 50
	payload := func(id int) cas.Blob {
		noise := make([]byte, 510)
		_, _ = rand.NewChaCha8(cas.Sum(fmt.Append(nil, from+id))).Read(noise) // it never fails
		return cas.NewBlob(archivetest.Payload(hex.EncodeToString(noise), "", 0))
	}
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	w, err := archive.NewWriter(out, archive.FullHeader(everything, start))
	if err != nil {
		return err
	}
	defer w.Close()

	for i := 0; i < turns && err == nil; i++ {
		err = w.Blob(payload(i))
	}
	contexts := make([]archive.Context, turns/length)
	for i := 0; i < turns && err == nil; i++ {
		number, blob, at := i/(length*width)*width+i%width, payload(i), start.Add(time.Duration(i)*time.Second)
		turn := archive.Turn{
			ID: turnlog.TurnID(i + 1), Parent: contexts[number].Head, Context: turnlog.ContextID(number + 1),
			Depth: uint32(i / width % length), Type: "sample.Note", TypeVersion: 1, Encoding: 1,
			Payload: blob.Hash(), Size: uint32(blob.Size()), Time: at,
		}
		contexts[number] = archive.Context{ID: turn.Context, Head: turn.ID, Depth: turn.Depth, Created: start, Active: at, Appended: true}
		err = w.Turn(turn)
	}
	for i := 0; i < len(contexts) && err == nil; i++ {
		err = w.Context(contexts[i])
	}
	return errors.Join(err, w.Finish())
}
