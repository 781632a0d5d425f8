package main

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// usualForms rewrites what people type out of habit: nothing, --version, help COMMAND, and a command in capitals.
func usualForms(app *kong.Application, args []string) []string {
	switch {
	case len(args) == 0:
		return []string{"--help"}
	case slices.Contains([]string{"--version", "-version", "-v", "-V"}, args[0]):
		return []string{"version"}
	case strings.EqualFold(args[0], "help") || args[0] == "-help":
		args = append(slices.Clone(args[1:]), "--help")
	default:
		args = slices.Clone(args)
	}
	// Where a default command takes arguments, a word in capitals is one of those, such as a prefix to list.
	for i, node := 0, app.Node; i < len(args) && node.DefaultCmd == nil; i++ {
		found := slices.IndexFunc(node.Children, func(child *kong.Node) bool { return strings.EqualFold(child.Name, args[i]) })
		if found < 0 {
			break
		}
		node = node.Children[found]
		args[i] = node.Name
	}
	return args
}
