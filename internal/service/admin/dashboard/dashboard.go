// Package dashboard serves the web page of `admin serve`.
//
// The page has no data of its own, so it needs no token to load. It asks its user for one, and calls
// the API with it. The page's files are in the folder page: read main.js first.
package dashboard

import (
	"embed"
	"net/http"
)

//go:embed page
var files embed.FS

// policy allows the page nothing from elsewhere, no markup from strings, and no frame around it.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// Mount serves the page at / and its files under /page/.
func Mount(mux *http.ServeMux) {
	mux.HandleFunc("GET /{$}", serveFile)
	mux.HandleFunc("GET /page/{file}", serveFile)
}

func serveFile(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Cache-Control", "no-cache")

	name := r.PathValue("file")
	if name == "" {
		name = "index.html"
	}
	http.ServeFileFS(w, r, files, "page/"+name)
}
