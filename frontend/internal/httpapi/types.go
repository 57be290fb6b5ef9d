package httpapi

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

// knownTypes is the registry that the log's first bundles add up to.
type knownTypes struct {
	*registry.Registry
	bundles int
}

var noTypes = &knownTypes{Registry: new(registry.Registry)}

func (a *api) currentTypes(x *exchange) (*knownTypes, error) {
	view, err := a.view(x)
	if err != nil {
		return nil, err
	}
	return a.typesAt(x.ctx, view)
}

// typesAt returns a registry at least as new as view. Bundles are only ever
// added, so it reads just those that it has not seen.
func (a *api) typesAt(ctx context.Context, view *turnlog.View) (*knownTypes, error) {
	known := a.types.Load()
	if known.bundles >= view.Counts().Bundles {
		return known, nil
	}
	added, err := view.Bundles(ctx, known.bundles)
	if err != nil {
		return nil, err
	}
	next := &knownTypes{known.Registry, known.bundles + len(added)}
	for _, stored := range added {
		extended, err := withBundle(next.Registry, stored.Body)
		if err != nil { // only an import can have stored it; every frontend skips it alike
			a.Logger.Warn("ignoring a stored registry bundle", "bundle", stored.ID, "error", err)
			continue
		}
		next.Registry = extended
	}
	a.types.CompareAndSwap(known, next)
	return next, nil
}

func withBundle(types *registry.Registry, body []byte) (*registry.Registry, error) {
	bundle, err := registry.ParseBundle(body)
	if err != nil {
		return nil, err
	}
	return types.With(bundle)
}

// putBundle trusts the id in the body: clients leave a # in the path's id
// unescaped, which cuts it short.
func (a *api) putBundle(x *exchange) error {
	body, err := x.body(turnlog.MaxBundleLen)
	if err != nil {
		return err
	}
	bundle, err := registry.ParseBundle(body)
	if err != nil {
		return invalid("%w", err)
	}
	// The write fails if any bundle has come since the check, which then repeats.
	for deadline := time.Now().Add(turnlog.RequestTimeout); time.Now().Before(deadline); {
		types, err := a.currentTypes(x)
		if err != nil {
			return err
		}
		if published := types.Bundle(bundle.ID); published != nil && published.Equal(bundle) {
			x.writer.WriteHeader(http.StatusNoContent)
			return nil
		}
		if _, err := types.With(bundle); err != nil {
			return invalid("%w", err)
		}
		_, err = a.Store.Do(x.ctx, turnlog.PutBundle{ID: bundle.ID, Body: bundle.Body, After: types.bundles})
		if errors.Is(err, turnlog.ErrConflict) {
			continue
		} else if err != nil {
			return err
		}
		x.out.status = http.StatusCreated
		return x.out.marshal(map[string]string{"bundle_id": bundle.ID})
	}
	return refuse(http.StatusServiceUnavailable, "other bundles kept arriving first; this one is not stored, so try again")
}

func (a *api) getBundle(x *exchange) error {
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	bundle := types.Bundle(x.request.PathValue("id"))
	if bundle == nil {
		return notFound("bundle %.80q is not published", x.request.PathValue("id"))
	}
	serveBytes(x, cas.Sum(bundle.Body), bundle.Body, "application/json")
	return nil
}

func (a *api) listTypes(x *exchange) error {
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("types").open("[")
	for _, id := range types.Types() {
		latest := types.Latest(id)
		x.out.next().open("{")
		x.out.key("type_id").text(id)
		x.out.key("latest_version").number(uint64(latest.Number))
		x.out.key("bundle_id").text(latest.BundleID)
		x.out.close("}")
	}
	x.out.close("]}")
	return nil
}

func (a *api) getTypeVersion(x *exchange) error {
	id := x.request.PathValue("id")
	number := uint32(x.params.parseUint("the version", x.request.PathValue("version"), 32))
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	version := types.Version(id, number)
	if version == nil {
		return noSuchVersion(id, number)
	}
	return x.out.marshal(version.Descriptor)
}

func noSuchVersion(id string, number uint32) error {
	return notFound("version %d of type %.80q is not published", number, id)
}

func (a *api) listRenderers(x *exchange) error {
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	renderers := map[string]*registry.Renderer{}
	for _, id := range types.Types() {
		if renderer := types.Latest(id).Renderer; renderer != nil {
			renderers[id] = renderer
		}
	}
	return x.out.marshal(map[string]any{"renderers": renderers})
}
