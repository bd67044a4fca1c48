# Lets Stoker purge by tag and by URL. It needs vmod_xkey, from varnish-modules.
#
# Include it after your backend and before your own vcl_recv. Set STOKER_CDN_TOKEN
# in the environment of both varnishd and the invalidators; without it, every purge is refused.
import std;
import xkey;

sub vcl_recv {
	if (req.method == "PURGE") {
		if (!req.http.Stoker-Token || req.http.Stoker-Token == "" || req.http.Stoker-Token != std.getenv("STOKER_CDN_TOKEN")) {
			return (synth(403, "Stoker-Token is missing or wrong"));
		}
		if (req.http.xkey) {
			return (synth(200, "Purged " + xkey.purge(req.http.xkey)));
		}
		return (purge);
	}
}

sub vcl_deliver {
	unset resp.http.xkey;
}
