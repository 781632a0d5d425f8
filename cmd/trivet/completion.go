package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// completionScripts ask the binary for candidates, so they never go out of date. With none, they offer file names.
var completionScripts = map[string]string{
	"bash": `_trivet() {
	local IFS=$'\n'
	COMPREPLY=($("$1" complete -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _trivet trivet
`,
	"zsh": `#compdef trivet
_trivet() {
	local -a candidates
	candidates=(${(f)"$("${words[1]}" complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#candidates )); then compadd -a candidates; else _files; fi
}
if [[ $funcstack[1] == _trivet ]]; then _trivet "$@"; else compdef _trivet trivet; fi
`,
	"fish": `function __trivet_candidates
	set -l words (commandline -opc)
	set -l current (commandline -ct)
	set -l candidates ($words[1] complete -- $words[2..-1] "$current" 2>/dev/null)
	if set -q candidates[1]
		printf '%s\n' $candidates
	else
		__fish_complete_path "$current"
	end
end
complete -c trivet -f -a '(__trivet_candidates)'
`,
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

// Help is kong's hook for the long description.
func (*completionCmd) Help() string {
	return "Put `source <(trivet completion bash)` in ~/.bashrc, the same with zsh in ~/.zshrc, or `trivet completion fish | source` in fish's config.fish."
}

func (c *completionCmd) Run() error {
	_, err := fmt.Print(completionScripts[c.Shell])
	return err
}

// completeCmd is what the scripts call.
type completeCmd struct {
	Words []string `arg:"" optional:"" sep:"none" help:"The words after trivet. The last is the one to complete."`
}

func (c *completeCmd) Run(ctx *kong.Context) error {
	for _, candidate := range complete(ctx.Model.Node, c.Words) {
		fmt.Println(candidate)
	}
	return nil
}

// complete returns the commands, flags or choices that the last word may become.
func complete(node *kong.Node, words []string) []string {
	if len(words) == 0 {
		words = []string{""}
	}
	var awaited *kong.Flag // whose value comes next
	var arguments int
	last := words[len(words)-1]
	for _, word := range words[:len(words)-1] {
		child := slices.IndexFunc(node.Children, func(child *kong.Node) bool { return child.Name == word })
		switch {
		case word == "--":
			return nil
		case word == "=": // bash splits --flag=value into three words
		case awaited != nil:
			awaited = nil
		case strings.HasPrefix(word, "-"):
			awaited = flagWithValue(node, word)
		case child >= 0 && arguments == 0:
			node = node.Children[child]
		default:
			arguments++
		}
	}
	var candidates []string
	name, _, joined := strings.Cut(last, "=")
	switch flag := flagWithValue(node, name); {
	case awaited != nil:
		candidates, last = choices(awaited.Value, ""), strings.TrimPrefix(last, "=")
	case joined && flag != nil:
		candidates = choices(flag.Value, name+"=")
	case strings.HasPrefix(last, "-"):
		candidates = flagNames(node)
	default:
		candidates = nextWords(node, arguments)
	}
	return slices.DeleteFunc(candidates, func(candidate string) bool { return !strings.HasPrefix(candidate, last) })
}

// acting returns the command that takes the flags and arguments which follow node.
func acting(node *kong.Node) *kong.Node { return cmp.Or(node.DefaultCmd, node) }

func flagWithValue(node *kong.Node, word string) *kong.Flag {
	for _, flag := range acting(node).Flags {
		if !flag.IsBool() && (word == "--"+flag.Name || word == "-"+string(flag.Short)) {
			return flag
		}
	}
	return nil
}

func flagNames(node *kong.Node) (names []string) {
	for _, flag := range slices.Concat(acting(node).AllFlags(true)...) {
		names = append(names, "--"+flag.Name)
	}
	return names
}

func nextWords(node *kong.Node, arguments int) (words []string) {
	for _, child := range node.Children {
		if !child.Hidden && arguments == 0 {
			words = append(words, child.Name)
		}
	}
	if positional := acting(node).Positional; arguments < len(positional) {
		words = append(words, choices(positional[arguments], "")...)
	}
	return words
}

func choices(value *kong.Value, prefix string) (all []string) {
	for _, choice := range value.EnumSlice() {
		if choice != "" {
			all = append(all, prefix+choice)
		}
	}
	return all
}
