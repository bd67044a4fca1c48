vcl 4.1;

backend shop {
	.host = "shop";
	.port = "7470";
}

include "/etc/varnish/stoker.vcl";
