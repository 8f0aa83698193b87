"""The workbench that `jsvar edit` opens in the browser. It needs the extra `app`."""
