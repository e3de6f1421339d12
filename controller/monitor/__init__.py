"""The operator's live view: a local web page that watches a service, and can stop its rig."""
