package auth

import "context"

type grantKey struct{}

// WithGrant returns a request's context, with the grant of who sent it.
func WithGrant(ctx context.Context, grant *Grant) context.Context {
	return context.WithValue(ctx, grantKey{}, grant)
}

// GrantOf returns what [WithGrant] was given. Without that, it allows nothing.
func GrantOf(ctx context.Context) *Grant {
	if grant, ok := ctx.Value(grantKey{}).(*Grant); ok {
		return grant
	}
	nobody := new(Tokens)
	nobody.current.Store(new(tokenSet))
	return &Grant{tokens: nobody}
}
