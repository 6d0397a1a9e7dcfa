//! The OCI image.

use serde_json::{Value, json};

use super::rig::Fleet;
use crate::support::{Folder, SOURCE, assert_contains, eventually};

#[test]
#[ignore = "needs buildah and unshare"]
fn the_image_serves_one_mounted_file_from_a_read_only_root() {
    let (folder, mut fleet) = (Folder::new(), Fleet::new());
    folder.ok(&format!("tar -xf $({SOURCE}/scripts/build-image \"$PWD\" $(command -v nibbled))"));
    let blob = |entry: &Value| format!("blobs/{}", entry["digest"].as_str().unwrap().replace(':', "/"));
    let read = |name: &str| serde_json::from_str::<Value>(&folder.read(name)).unwrap();
    let manifest = read(&blob(&read("index.json")["manifests"][0]));
    let config = &read(&blob(&manifest["config"]))["config"];
    assert_eq!(
        (&config["User"], &config["Entrypoint"]),
        (&json!("65532:65532"), &json!(["/usr/bin/nibbled"]))
    );
    assert_eq!(manifest["layers"].as_array().unwrap().len(), 1);
    folder.ok(&format!("mkdir root && tar -xf {} -C root", blob(&manifest["layers"][0])));
    assert_eq!(folder.ok("find root -type f ! -name '*.so*' ! -name copyright"), "root/usr/bin/nibbled\n");

    // Namespaces stand in for a container runtime. The inner one leaves the server no capability.
    let mounts = format!(
        "mount --bind root root && mount -o remount,bind,ro root && mount --bind -o ro {} root/site",
        fleet.folders[0].path("").display()
    );
    let serve = format!("/usr/bin/nibbled serve --listen {}", fleet.addresses[0]);
    let inner = format!(
        "unshare --map-user=65532 --map-group=65532 --root=root --wd={} {serve}",
        config["WorkingDir"]
    );
    folder.write("run", &format!("{mounts} && exec {inner}"));
    fleet.nodes[0] = None;
    let container = folder.start("unshare -rm sh run");
    assert_contains(&container.log(), "Read-only file system");
    fleet.edit(1, 50);
    fleet.says("nibbled push", 0);
    eventually("the new site", || (fleet.versions() == [1, 1]).then_some(()));
}
