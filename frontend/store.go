package frontend

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/bucket/folder"
	"github.com/cxstore/cxstore/internal/peer"
	"github.com/cxstore/cxstore/internal/tools/cxdbdata"
	"github.com/cxstore/cxstore/turnlog"
)

func (f *Frontend) openStore(ctx context.Context) error {
	b, err := f.openBucket(ctx)
	if err != nil {
		return err
	}
	if err := bucket.Check(ctx, b); err != nil {
		return err
	}
	if err := f.checkRetention(ctx, b); err != nil {
		return err
	}
	peerAddr := f.config.Peer
	if peerAddr == "" {
		host, _, _ := net.SplitHostPort(f.config.Listen) // listening has proved it
		peerAddr = net.JoinHostPort(host, "0")
	}
	if f.network, err = peer.Listen(ctx, b, peerAddr, f.config.Advertise); err != nil {
		return err
	}
	config := f.config.Store
	config.Bucket, config.Network, config.Logger = b, f.network, f.config.Logger
	f.store, err = turnlog.Open(ctx, config)
	return err
}

// checkRetention refuses to serve a store that would silently keep everything.
func (f *Frontend) checkRetention(ctx context.Context, b bucket.Bucket) error {
	if f.config.Store.Retention == 0 {
		return nil
	}
	switch version, _, err := turnlog.FormatOf(ctx, b); {
	case errors.Is(err, turnlog.ErrNoStore):
		return nil
	case version == 1:
		return fmt.Errorf("%w: --retention needs format 2, and this store has format 1; run 'cxstore upgrade' first", turnlog.ErrNeedsUpgrade)
	default:
		return err
	}
}

// tidyFolder is for an idle store, since a busy one's writes tidy up as they go.
func (f *Frontend) tidyFolder(ctx context.Context) {
	if f.config.Store.Bucket != nil || driver.IsURL(f.config.Bucket) {
		return
	}
	if b, err := folder.New(f.config.Bucket); err == nil { // or else the start fails
		b.KeepTidy(ctx)
	}
}

func (f *Frontend) openBucket(ctx context.Context) (bucket.Bucket, error) {
	count := func(r bucket.Request) {
		f.activity.Series(activity.Bucket, string(r.Op)).Observe(r.Duration, r.Failed())
	}
	if b := f.config.Store.Bucket; b != nil {
		return bucket.Observe(b, count), nil
	}
	url := f.config.Bucket
	if !driver.IsURL(url) && cxdbdata.Is(url) {
		return nil, fmt.Errorf("%s is a data folder of CXDB's, and has been left as it is; copy it into a new store with "+
			"'cxstore import --bucket ./cxstore-data %q', and then run 'cxstore serve --bucket ./cxstore-data'", url, url)
	}
	return driver.Open(ctx, url, count)
}
