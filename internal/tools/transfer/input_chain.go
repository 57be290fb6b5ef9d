package transfer

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

func (in *Input) openChain(ctx context.Context, names []string) error {
	if len(names) > 1+archive.MaxIncrements {
		return fmt.Errorf("these are %d archives, and a chain has at most %d", len(names), 1+archive.MaxIncrements)
	}
	members := make([]*archive.Member, len(names))
	for i, name := range names {
		if IsFolder(name) {
			return fmt.Errorf("%s is a folder: name either archives, or one folder", name)
		}
		var err error
		if members[i], err = in.peek(ctx, name); err != nil {
			return err
		}
	}
	return in.link(members)
}

func (in *Input) peek(ctx context.Context, name string) (*archive.Member, error) {
	member, err := in.open(name)
	if err == nil && isPipe(name) {
		err = in.copyToFile(ctx, member, nil)
	}
	if err != nil {
		return nil, err
	}
	return member, member.Peek(ctx)
}

func (in *Input) link(members []*archive.Member) error {
	chain, err := archive.NewChain(members)
	for _, member := range chain {
		in.Chain = append(in.Chain, member.Name)
	}
	in.Source, in.members = restored{chain}, chain
	return err
}

// restored is a source of what a chain holds at its end.
type restored struct{ archive.Chain }

func (r restored) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	var sieve inventory.Sieve
	defer sieve.Close()
	return r.Chain.Walk(ctx, sink, &sieve, meter)
}

// openFolder opens the newest chain of a series. In any other folder, all
// archives must be one chain: nothing says that they are even of one store.
func (in *Input) openFolder(ctx context.Context, folder string) error {
	files, err := listFolder(ctx, folder)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(files, markPattern.MatchString) && slices.ContainsFunc(files, archivePattern.MatchString) {
		return in.openSeries(ctx, folder, files)
	}
	var names []string
	for _, file := range files {
		if strings.HasSuffix(file, archiveSuffix) {
			names = append(names, inFolder(folder, file))
		}
	}
	if len(names) == 0 {
		return fmt.Errorf("%s is neither an archive nor a CXDB data folder, which has turns/turns.log, and it holds no *%s; "+
			"a cxstore bucket is read with --bucket", folder, archiveSuffix)
	}
	return in.openChain(ctx, names)
}

// openSeries goes back from the newest archive, and opens none older than its
// chain: those may be in cold storage.
func (in *Input) openSeries(ctx context.Context, folder string, files []string) error {
	past, future := dated(files, archivePattern, time.Now())
	if len(future) > 0 {
		return fmt.Errorf("%s is dated in the future, so the newest chain is unknown; name its archives", inFolder(folder, future[0].name))
	}
	var members []*archive.Member
	for _, file := range slices.Backward(past) {
		member, err := in.peek(ctx, inFolder(folder, file.name))
		if err != nil {
			return err
		}
		// Others are left by runs that overlapped, or that stored no mark.
		if len(members) == 0 || members[len(members)-1].BuildsOn(member) {
			if members = append(members, member); member.IsFull() {
				break
			}
		}
	}
	return in.link(members)
}
