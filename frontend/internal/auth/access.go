package auth

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Access is what a client may do: its role. Each includes those below it.
type Access int

// The roles.
const (
	None Access = iota
	Read
	Write
	Delete
	Admin
)

var roleNames = [...]string{None: "none", Read: "read", Write: "write", Delete: "delete", Admin: "admin"}

// String returns the role's name, as in a token file.
func (a Access) String() string { return roleNames[a] }

// parseRole returns None for a word that names no role.
func parseRole(word string) Access {
	return max(None, Access(slices.Index(roleNames[:], strings.ToLower(word))))
}

// The two refusals. Their texts are fit to show to clients.
var (
	ErrNoToken     = errors.New("this server needs a valid token")
	ErrMissingRole = errors.New("this token lacks the role")
)

// Allows returns nil if a includes needed, and otherwise the refusal.
func (a Access) Allows(needed Access) error {
	switch {
	case a >= needed:
		return nil
	case a == None:
		return ErrNoToken
	default:
		return missingRole{has: a, needs: needed}
	}
}

type missingRole struct{ has, needs Access }

func (missingRole) Unwrap() error { return ErrMissingRole }

func (m missingRole) Error() string {
	may := [...]string{Read: "read", Write: "read and write", Delete: "read, write and delete"}[m.has]
	return fmt.Sprintf("this token may only %s; the request needs the role %s", may, m.needs)
}
