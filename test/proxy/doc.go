// Package proxy tests `trivet proxy` in front of real nodes: that a client sees a pause and nothing else.
package proxy
