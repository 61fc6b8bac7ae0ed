use serde_json::json;

use super::assert_rows;
use crate::support::TestProject;

#[test]
fn a_late_snapshot_moves_revenue_to_the_region_of_the_time() {
    let project = TestProject::example("shop");
    let copy = |day: u8, region: &str| {
        let path = format!("landing/customers/partition_date=2024-03-0{day}/customers.csv");
        project.write(
            &path,
            format!("customer_id,name,region,points\n7,Buyer,{region},{day}\n"),
        );
    };
    copy(1, "North");
    copy(3, "South");
    project.write(
        "landing/orders/a.csv",
        "op,order_id,updated_at,customer_id,ordered_at,status,amount\n\
         U,1,2024-03-02 12:00,7,2024-03-01 09:00,paid,11.00\n\
         I,1,2024-03-01 09:00,7,2024-03-01 09:00,placed,10.00\n\
         I,2,2024-03-02 09:00,7,2024-03-02 09:00,placed,20.00\n\
         D,3,2024-03-04 09:00,,,,\n\
         I,3,2024-03-03 09:00,7,2024-03-03 09:00,placed,30.00\n",
    );
    let assert_revenue = |expected| {
        project.run_ok();
        let rows = "(SELECT region, revenue::DOUBLE AS revenue FROM business.revenue_by_region)";
        assert_rows(&project, "region, revenue", rows, expected);
    };
    assert_revenue(json!([["North", 31.0]]));
    copy(2, "South");
    assert_revenue(json!([["North", 11.0], ["South", 20.0]]));
    project.cli(&["verify"]).success();
}
