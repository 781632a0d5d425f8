package settings

import (
	"os"
	"slices"

	"github.com/alecthomas/kong"
)

// Variables gives each flag its TRIVET_ variable, ahead of any that its env tag
// names. The tag env:"-" gives it none. An empty variable counts as unset, which
// is what a template that leaves one blank means.
func Variables() kong.Option {
	return kong.PostBuild(func(parser *kong.Kong) error {
		return kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
			if flag, ok := node.(*kong.Flag); ok && flag != parser.Model.HelpFlag {
				nameVariables(flag)
			}
			return next(nil)
		})
	})
}

func nameVariables(flag *kong.Flag) {
	var names []string
	if own := Variable(flag.Name); !slices.Contains(flag.Envs, "-") {
		names = append([]string{own}, slices.DeleteFunc(flag.Envs, func(name string) bool { return name == own })...)
	}
	flag.Envs, flag.Tag.Envs = names, names
	for _, name := range names {
		if os.Getenv(name) == "" {
			_ = os.Unsetenv(name) // fails only for a name that cannot be set
		}
	}
}
