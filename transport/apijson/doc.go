// Package apijson holds the requests, answers and limits of the HTTP API, for
// its server and its clients alike. It serves nothing and commits nothing.
//
// The JSON names are a released interface, which httpapi's openapi.json describes.
package apijson
