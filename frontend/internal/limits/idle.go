package limits

import "context"

// An Idler runs wait, during which its request takes nothing of the budget and is
// not timed. wait's context also ends when the server wants the request answered.
// An error says that the request may not go on.
type Idler func(ctx context.Context, wait func(context.Context)) error

type idlerKey struct{}

// WithIdler returns a context through which [Idle] calls idler.
func WithIdler(ctx context.Context, idler Idler) context.Context {
	return context.WithValue(ctx, idlerKey{}, idler)
}

// Idle runs wait through the context's [Idler], if it has one.
func Idle(ctx context.Context, wait func(context.Context)) error {
	if idler, ok := ctx.Value(idlerKey{}).(Idler); ok {
		return idler(ctx, wait)
	}
	wait(ctx)
	return nil
}
