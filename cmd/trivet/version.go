package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"trivet/fsm/op"
)

// A release sets these with -ldflags -X. Otherwise the commit is the one that Go recorded.
var (
	version = "0.1.0"
	commit  string
)

const shortCommit = 12

type versionCmd struct{}

func (versionCmd) Run() error {
	_, err := fmt.Printf("trivet %s (commit %s, feature level %d, %s %s/%s)\n",
		version, builtFrom(), op.MaxLevel, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	return err
}

// fullVersion is what a node tells its peers and clients.
func fullVersion() string { return version + "+" + builtFrom() }

func builtFrom() string {
	if commit != "" {
		return commit
	}
	revision, changes := "unknown", ""
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			switch {
			case setting.Key == "vcs.revision":
				revision = setting.Value[:min(len(setting.Value), shortCommit)]
			case setting.Key == "vcs.modified" && setting.Value == "true":
				changes = "-dirty"
			}
		}
	}
	return revision + changes
}
