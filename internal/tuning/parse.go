package tuning

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Parse reads settings such as "checkpoint=200ms,trim=1s", which is how a test
// tunes a real process. Sizes are in bytes.
func Parse(text string) (v Values, err error) {
	for _, setting := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
		switch name, value, _ := strings.Cut(setting, "="); name {
		case "checkpoint":
			v.CheckpointInterval, err = time.ParseDuration(value)
		case "trim":
			v.TrimDelay, err = time.ParseDuration(value)
		case "grace":
			v.Grace, err = time.ParseDuration(value)
		case "bytes":
			v.CheckpointBytes, err = strconv.ParseInt(value, 10, 64)
		case "segments":
			v.CheckpointSegments, err = strconv.Atoi(value)
		case "memtable":
			v.MemtableBytes, err = strconv.ParseInt(value, 10, 64)
		case "backfill":
			v.BackfillBytes, err = strconv.ParseInt(value, 10, 64)
		case "block":
			v.BlockBytes, err = strconv.Atoi(value)
		default:
			err = errors.New("the names are checkpoint, trim, grace, bytes, segments, memtable, backfill and block")
		}
		if err != nil {
			return Values{}, fmt.Errorf("%s: %w", setting, err)
		}
	}
	return v, nil
}
