// Package server holds the commands that run a node. It declares the node's
// settings and connects the packages that do the work, and has no logic of theirs.
//
// Each topic (the cluster, storage, a protocol, cron) has one file with its
// settings and its wiring. Settings are checked, and their files read, before
// any port is opened or anything is written.
package server

import "github.com/alecthomas/kong"

// Commands lists the commands that take a node's settings. Each has a Run method.
type Commands struct {
	Serve  serveCmd  `cmd:"" help:"Run a node."`
	Proxy  proxyCmd  `cmd:"" help:"Run a proxy beside an application, so that its connections outlive any node."`
	Config configCmd `cmd:"" help:"Work with settings."`
}

// Version is what a node tells its peers and clients about its build. The commands' Run methods need one.
type Version string

// Defaults returns the default values that the settings' tags refer to.
func Defaults() kong.Vars { return clusterDefaults().CloneWith(storageDefaults()) }
