// Package deploytest holds only tests. They run the real binary as the
// Terraform module, the Compose files, "make dev" and a release would, so that
// none of those can drift from it.
package deploytest
