package main

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
)

// version is set in a release build, with -ldflags "-X main.version=v1.2.3".
var version string

// buildVersion returns the release, or else what the Go toolchain recorded of the source.
func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func runVersion(_ context.Context, cl *commandLine) error {
	asJSON := cl.jsonFlag()
	if _, err := cl.parse(""); err != nil {
		return err
	}
	platform := runtime.GOOS + "/" + runtime.GOARCH
	if *asJSON {
		return printJSON(map[string]string{"version": buildVersion(), "go": runtime.Version(), "platform": platform})
	}
	_, err := fmt.Printf("cxstore %s (%s, %s)\n", buildVersion(), runtime.Version(), platform)
	return err
}
