// Package apitest holds the exported Go API to those of the releases, with apidiff.
package apitest
