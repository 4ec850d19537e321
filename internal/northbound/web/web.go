// Package web serves the live page: a read-only view of a running agent. The page is embedded
// in the binary and loads no external resource.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

//go:embed page
var pageFiles embed.FS

// contentSecurityPolicy restricts the page to its own files, and forbids framing it.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// errBadRequest is wrapped by the errors that have HTTP status 400.
var errBadRequest = errors.New("bad request")

type server struct {
	source     Source
	indexCache indexCache
}

// Handler serves the page and its data. It accepts a Host header with one of hostNames,
// localhost or any IP address.
func Handler(source Source, hostNames ...string) http.Handler {
	s := &server{source: source}
	files, _ := fs.Sub(pageFiles, "page") // The directory is embedded.
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /api/switch", newJSONHandler(s.getOverview))
	mux.Handle("GET /api/streams", newJSONHandler(s.listStreams))
	mux.Handle("GET /api/stream", newJSONHandler(s.getStreamDetail))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !isAllowedHost(r.Host, hostNames) {
			http.Error(w, "psfpd does not accept this host name; use its address, or the name given to --web",
				http.StatusMisdirectedRequest)
			return
		}
		header := w.Header()
		header.Set("Content-Security-Policy", contentSecurityPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// isAllowedHost prevents DNS rebinding, by which another site's name resolves to this server.
func isAllowedHost(host string, hostNames []string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	host = strings.TrimSuffix(host, ".")
	for _, name := range append([]string{"localhost"}, hostNames...) {
		if name != "" && strings.EqualFold(host, name) {
			return true
		}
	}
	return false
}

func newJSONHandler[T any](read func(context.Context, url.Values) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Another site's page could otherwise start sampling, though not read the result.
		if r.Header.Get("Sec-Fetch-Site") == "cross-site" {
			http.Error(w, "this is for psfpd's own page", http.StatusForbidden)
			return
		}
		value, err := read(r.Context(), r.URL.Query())
		switch {
		case errors.Is(err, errBadRequest):
			http.Error(w, err.Error(), http.StatusBadRequest)
		case err != nil:
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		default:
			w.Header().Set("Content-Type", "application/json")
			// The client may have disconnected.
			_ = json.NewEncoder(w).Encode(value)
		}
	})
}
